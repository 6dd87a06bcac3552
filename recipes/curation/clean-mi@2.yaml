# To drop subjects or sessions by hand, use for example --set curation.drop.subjects=3,7
- drop: {subjects: [], sessions: {}}
- audit_outliers: {action: flag}
- audit_labels: {action: auto}
- audit_duplicates: {action: flag}
- audit_shortcuts: {}
- screen_subjects: {min_accuracy: auto}
- prune:
    {version: 2, score: self_influence, fraction: auto, model: linear, direction: highest, seed: 0}
