telemetry: off
extends: [recommended-strict]
rules:
  parameter-description: error
  operation-tag-defined: error
  no-invalid-parameter-examples: error
  # The project has no licence to name.
  info-license: off
  info-license-strict: off
  # Operations that become a WebSocket succeed with 101, and those that Davit refuses never succeed.
  operation-2xx-response: off
  # Only what a route uses gets into the document, and this rule does not see uses in `x-itemSchema`.
  no-unused-components: off
