# For pnpm. With npm or yarn, this file can go.
packages:
  - .
# The optional addon that sends statsd over a Unix socket.
allowBuilds:
  unix-dgram: true
