#!/bin/sh
// 2>/dev/null; for runtime in bun node; do command -v $runtime >/dev/null && exec $runtime "$0" "$@"; done
// 2>/dev/null; command -v deno >/dev/null && exec deno run --allow-all "$0" "$@"
// 2>/dev/null; echo "error: ebbdb needs bun, node or deno on the PATH" >&2; exit 1

// A first line can name only one runtime. So the shell reads the three lines above, which JavaScript takes for comments,
// and starts this file again on whichever is installed.

import process from "node:process";

const { bun, deno, node } = process.versions;
const [major, minor] = node.split(".").map(Number);

if (!bun && !deno && (major < 22 || (major === 22 && minor < 16))) {
  console.error(`error: ebbdb needs Bun, Deno, or Node 22.16 or later, and this is Node ${node}`);
  process.exit(1);
}

// Bun builds nothing when it installs from git, and needs nothing built.
await import(bun ? "../src/cli/main.ts" : "../dist/src/cli/main.js");
