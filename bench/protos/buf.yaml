version: v2
lint:
  use: [MINIMAL]
