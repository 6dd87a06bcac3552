# The lists are empty: fill them with, for example, --set curation.drop.subjects=3,7
- drop: {subjects: [], sessions: {}}
- screen_subjects: {min_accuracy: auto}
