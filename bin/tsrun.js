#!/usr/bin/env node
import('../dist/runtime/main.js').then(({ main }) => main(process.argv));
