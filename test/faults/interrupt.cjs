// Preloaded into a daemon by the fault tests. It counts every call that changes the disk or the kernel, and kills the
// daemon at the one that it is told to. The product knows nothing of it.
const childProcess = require('node:child_process');
const fs = require('node:fs');
const { syncBuiltinESMExports } = require('node:module');
const { createServer } = require('node:net');

const FILE_CALLS = 'mkdir rename rm rmdir unlink writeFile symlink link chown chmod'.split(' ');
const HANDLE_CALLS = 'sync datasync writeFile truncate'.split(' ');
const ADDON_READS = 'loopFind loopRemoveSpent resolveInRoot readFirstBlock readText readLink listDirectory'.split(' ');

const { INTERRUPT_SOCKET, INTERRUPT_PLAN = '{}' } = process.env;
delete process.env.NODE_OPTIONS;

/** `at`: the step to die before. `cut`: a filesystem to stop unflushed first. `skipFsync`: paths not to flush. */
let plan = JSON.parse(INTERRUPT_PLAN);
let steps = 0;

function step(what) {
  if (++steps !== plan.at) return;
  fs.writeSync(2, `interrupted before ${what}\n`);
  if (plan.cut) childProcess.spawnSync('xfs_io', ['-x', '-c', 'shutdown', plan.cut]);
  process.kill(process.pid, 'SIGKILL');
}

function count(owner, name) {
  const original = owner[name];
  owner[name] = function (...args) {
    step(`${name} ${typeof args[0] === 'string' ? args[0] : ''}`);
    return original.apply(this, args);
  };
}

for (const name of FILE_CALLS) count(fs.promises, name);

const { open } = fs.promises;
fs.promises.open = async (path, ...more) => {
  const handle = await open(path, ...more);
  for (const name of HANDLE_CALLS) count(handle, name);
  return handle;
};

const { spawn } = childProcess;
childProcess.spawn = (program, ...more) => {
  step(`starting ${program}`);
  const child = spawn(program, ...more);
  step(`the end of ${program}`);
  return child;
};

const { dlopen } = process;
process.dlopen = (module, file, ...more) => {
  dlopen(module, file, ...more);
  if (!file.endsWith('tsvol.node')) return;
  const { flush } = module.exports;
  module.exports.flush = async (path) => (plan.skipFsync && path.match(plan.skipFsync) ? undefined : flush(path));
  for (const name of Object.keys(module.exports)) if (!ADDON_READS.includes(name)) count(module.exports, name);
};
syncBuiltinESMExports();

// Each connection sends the next plan, and is told how many steps there were under the last.
fs.rmSync(INTERRUPT_SOCKET, { force: true });
createServer((connection) =>
  connection.once('data', (text) => {
    connection.end(String(steps));
    [plan, steps] = [JSON.parse(text), 0];
  }),
)
  .listen(INTERRUPT_SOCKET)
  .unref();
