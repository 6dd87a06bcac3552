site_name: mibuilder
site_description: Clean, harmonised EEG datasets that account for every trial
strict: true
hooks: [scripts/site_pages.py]  # adds the README, CONTRIBUTING.md and the dataset cards
watch: [README.md, CONTRIBUTING.md, dataset_cards, mibuilder]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the default fonts come from another host
  palette: {primary: blue grey, accent: blue}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [docs/site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.magiclink
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # GitHub's anchors, so that one link works both here and in the repository.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            docstring_options: {warn_missing_types: false, returns_multiple_items: false}
            docstring_section_style: list
            filters: ["!^_", "^__init__$"]
            heading_level: 3
            members_order: [__all__, source]
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            signature_crossrefs: true
            show_if_no_docstring: true
            show_overloads: false
            show_source: false
            show_labels: false
            show_root_toc_entry: false
            show_symbol_type_heading: true

nav:
  - Home: README.md
  - docs/tutorial.md
  - Guides:
      - docs/public-data.md
      - docs/own-data.md
      - docs/curation.md
      - docs/training.md
      - docs/bridges.md
      - docs/publishing.md
      - docs/clusters.md
      - docs/experiments.md
      - docs/upgrading.md
  - Reference:
      - docs/glossary.md
      - docs/commands.md
      - docs/api.md
      - docs/recipes.md
      - docs/dataset.md
      - docs/steps.md
      - docs/sources.md
      - Dataset cards: dataset_cards/README.md
      - docs/formats.md
      - docs/models.md
      - docs/replay.md
      - docs/serving.md
      - docs/figures.md
      - docs/limits.md
  - Development:
      - CONTRIBUTING.md
      - docs/architecture.md

not_in_nav: dataset_cards/*.md
