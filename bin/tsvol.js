#!/usr/bin/env node
// CommonJS, because loading a module would start libuv's pool before its size is set. With the default of four
// threads, a few calls stuck on one slow disk would hold up every other volume.
process.env.UV_THREADPOOL_SIZE ??= '32';
import('../dist/cli/main.js');
