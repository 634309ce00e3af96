site_name: jaxmoea
site_dir: out/manual
use_directory_urls: false
hooks: [docs/make_site.py]
theme:
  name: mkdocs
  highlightjs: false  # It would come from another host.
markdown_extensions:
  - toc
  - codehilite: {noclasses: true, guess_lang: false}
validation:
  nav: {omitted_files: ignore}
  links: {anchors: warn, absolute_links: warn, unrecognized_links: warn}
nav:
  - Start: README.md
  - Problems: [docs/problems.md, docs/variables.md, docs/algorithms.md, docs/steering.md, docs/noise.md, docs/reports.md]
  - Simulators: [docs/simulators.md, docs/sharing.md, docs/cheaper-sources.md, docs/other-libraries.md]
  - Many runs: [docs/sweeps.md, docs/gpu.md, docs/studies.md]
  - JAX: [docs/gradients.md, docs/inside-jax.md, docs/extending.md, docs/own-algorithm.md]
  - Evidence: [docs/quality.md, docs/performance.md, docs/papers.md, docs/methods.md, bench/README.md]
  - Reference: [docs/reference.md, docs/limits.md, docs/files.md, examples/README.md, CHANGELOG.md, CONTRIBUTING.md]
