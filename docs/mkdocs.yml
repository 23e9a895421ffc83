# For Zensical, which docs/build_site.py runs.
site_name: gym-cv2x
docs_dir: pages
use_directory_urls: false # so that the built site opens from a folder
theme:
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [docs/site.css]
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
  - Start:
      - Tutorial: docs/tutorial.md
      - docs/studies.md
      - examples/README.md
      - docs/glossary.md
  - How to:
      - Compare: docs/comparing.md
      - Sweep: docs/sweeps.md
      - Train: docs/training.md
      - Extend: docs/extending.md
      - Write a policy: docs/policies.md
      - Use neighbours: docs/neighbours.md
      - Mix kinds of vehicle: docs/classes.md
      - Use feedback: docs/feedback.md
      - Log packets: docs/packet-log.md
      - Read a trace: docs/traces.md
      - Add buildings: docs/maps.md
      - Draw: docs/rendering.md
      - Upgrade: docs/upgrading.md
      - Contribute: CONTRIBUTING.md
  - Model:
      - What is modelled: docs/coverage.md
      - docs/model.md
      - docs/sidelink.md
      - docs/80211p.md
      - docs/channels.md
      - docs/paper.md
      - docs/validation.md
  - Reference:
      - docs/environments.md
      - docs/tasks.md
      - docs/parameters.md
      - docs/metrics.md
      - docs/formats.md
      - docs/api.md
      - docs/real-traffic.md
      - docs/performance.md
      - docs/architecture.md
  - Results and scripts:
      - agents/README.md
      - agents/tasks.md
      - agents/paper.md
      - baselines/README.md
      - benchmarks/README.md
