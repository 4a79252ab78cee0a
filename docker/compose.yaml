# The services of ../compose.yaml, whose relative paths count from the top of the checkout.
services:
  demo: { extends: { file: ../compose.yaml, service: demo } }
  campaign: { extends: { file: ../compose.yaml, service: campaign } }
  paper: { extends: { file: ../compose.yaml, service: paper } }
  tests: { extends: { file: ../compose.yaml, service: tests } }
