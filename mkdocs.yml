site_name: kerneldist
site_description: The kernel distance (MMD) between shapes and distributions, with a proven interval
use_directory_urls: false  # so that the site also opens from a folder

theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [style.css]

exclude_docs: |
  /figures/
  /templates/

validation:
  absolute_links: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - tables
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          # The source is only parsed, so the manual builds without the compiled core.
          paths: [python]
          options:
            allow_inspection: false
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_", "!^extra_repr$"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_root_toc_entry: false
            show_signature_annotations: false
            show_source: false

nav:
  - index.md
  - install.md
  - Comparing:
      - distance.md
      - kernels.md
      - methods.md
      - shapes.md
      - densities.md
      - two-sample.md
      - witness.md
      - gradients.md
      - plots.md
  - Reducing:
      - features.md
      - coresets.md
      - eps-samples.md
  - Aligning:
      - align.md
      - register.md
  - Collections:
      - collections.md
      - search.md
      - sklearn.md
      - clusters.md
  - Using it:
      - command.md
      - files.md
      - tables.md
      - troubleshooting.md
      - compatibility.md
  - API reference:
      - api/kerneldist.md
      - api/plot.md
      - api/torch.md
      - api/sklearn.md
      - api/dask.md
      - api/reference.md
  - Proofs:
      - paper.md
      - bounds.md
      - bounds-lattice.md
      - bounds-clusters.md
      - bounds-wspd.md
      - bounds-fourier.md
      - bounds-features.md
      - bounds-shapes.md
      - bounds-densities.md
      - bounds-coresets.md
      - bounds-eps-samples.md
      - bounds-balls.md
      - bounds-alignment.md
      - bounds-grid.md
      - bounds-index.md
      - bounds-transform.md
      - bounds-gradients.md
      - bounds-two-sample.md
      - bounds-slack.md
  - The project:
      - benchmarks.md
      - architecture.md
