site_name: gym-cv2x
strict: true
hooks: [docs/hooks.py]
use_directory_urls: false # so that the built site opens from a folder
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [docs/site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: |
  /agents/results/
  /baselines/results/
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            separate_signature: true
            filters: ["!^_", "!^(among|reads_raw_power|step_due|observe_due|of|table|about)$"]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
nav:
  - README.md
  - Tutorial:
      - docs/tutorial.md
      - examples/README.md
  - How to:
      - Train: docs/training.md
      - Compare: docs/comparing.md
      - Sweep: docs/sweeps.md
      - Write a policy: docs/policies.md
      - Run your own study: docs/own-study.md
      - Mix kinds of vehicle: docs/classes.md
      - Use feedback: docs/feedback.md
      - Log packets: docs/packet-log.md
      - Read a trace: docs/traces.md
      - Add buildings: docs/maps.md
      - Draw: docs/rendering.md
      - Upgrade: docs/upgrading.md
      - Contribute: CONTRIBUTING.md
  - Model:
      - docs/model.md
      - docs/channels.md
      - docs/sidelink.md
      - docs/80211p.md
      - docs/paper.md
      - docs/validation.md
      - docs/results.md
  - Reference:
      - docs/environments.md
      - docs/tasks.md
      - docs/parameters.md
      - docs/metrics.md
      - docs/api.md
      - docs/performance.md
      - docs/architecture.md
      - Scripts of the agents: agents/README.md
      - Scripts of the baselines: baselines/README.md
