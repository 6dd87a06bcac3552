# To drop subjects or sessions by hand, use for example --set curation.drop.subjects=3,7
- drop: {subjects: [], sessions: {}}
- audit_outliers: {action: flag}
- audit_labels: {action: flag}
- audit_duplicates: {action: flag}
- screen_subjects: {min_accuracy: auto}
- prune: {score: self_influence, fraction: auto, model: linear, direction: highest, seed: 0}
