#!/usr/bin/env node
// Node takes about as long to load tsrun's modules one by one as runc takes to run a container, so the build joins
// them into a few files. Before Node 20.19 the bundler does not run, and the modules serve.
const bundle = `${__dirname}/../dist/runtime/main.cjs`;
if (require('node:fs').existsSync(bundle)) require(bundle).main(process.argv);
else import('../dist/runtime/main.js').then(({ main }) => main(process.argv));
