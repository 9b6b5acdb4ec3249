// The README's first commands, on a Debian 13 that has nothing but its own Node and npm. They install packages, so
// this file has the machine's network. Its dockerd has not.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { attempt, projectPath, run, scratch, sh, start, until } from '../../support/commands.js';
import { busyboxTar } from '../../support/docker.js';
import { pids, readOrEmpty } from '../../support/leftovers.js';

const MINUTES = 60_000;
vi.setConfig({ testTimeout: 15 * MINUTES });

let system, enter, serving;
const bash = (script) => ['nsenter', [...enter, 'bash', '-euc', `cd /root/tsvol; ${script}`]];
const inside = (script) => run(...bash(script));
const pidOf = (commandLine) => pids().find((pid) => readOrEmpty(`/proc/${pid}/cmdline`) === commandLine);
const doctor = async () => (await attempt(...bash('bin/tsvol.js doctor'))).stdout;

beforeAll(async () => {
  const enterScript = projectPath('test/hosts/setup/enter.sh');
  system = start('bash', [enterScript, '--throwaway', scratch(), '/cache/bare', 'sleep', 'infinity']);
  const pid = await until(() => pidOf('sleep\0infinity\0'), system.output);
  const variables = readOrEmpty(`/proc/${pid}/environ`).split('\0').filter(Boolean);
  enter = ['--target', pid, '--mount', '--pid', '--root', '--wd', 'env', '-i', ...variables];
  const root = `/proc/${pid}/root`;
  await sh(
    'mkdir "$2"; tar -C "$1" -c --anchored --exclude=./{node_modules,dist,build} . | tar -C "$2" -x --no-same-owner',
    projectPath(''),
    join(root, 'root/tsvol'),
  );
  await run('cp', [await busyboxTar(), join(root, 'root')]);
  // The root is an overlay here, which a real host's is not.
  await inside(`for name in docker tsvol; do mkdir /var/{tmp,lib}/$name; mount --bind /var/{tmp,lib}/$name; done
    mkdir /srv/dataset; echo base > /srv/dataset/file`);
});
afterAll(() => system?.stop('SIGKILL'));

// Each test goes on from the one before.
test('npm start installs what is missing, builds and serves', async () => {
  expect(await inside('node --version; command -v docker dockerd make g++ || true')).toMatch(/^v20\.[\d.]+$/);
  serving = start(...bash('npm start'));
  await until(
    () => serving.output().includes('"serving"') || serving.child.exitCode !== null,
    serving.output,
    14 * MINUTES,
  );
  expect(serving.output()).toContain('"serving"');
  expect(await doctor()).toMatch(/^docker +warning +it is installed, but does not answer.*systemctl start docker/m);
});

test("the README's volumes work with the docker command that it installed", async () => {
  // systemd would have started it, and the image would come from a registry.
  await inside('unshare --net dockerd --iptables=false --bridge=none > /root/dockerd.log 2>&1 &');
  await until(() => inside('docker version'));
  await inside('docker import /root/busybox.tar busybox');
  const commands = readFileSync(projectPath('README.md'), 'utf8').match(
    /^(docker (volume create|run)|sudo tsvol) .*/gm,
  );
  const output = await inside(commands.join('\n').replaceAll('sudo ', ''));
  expect(output).toMatch(/^\/dev\/loop\d+ +[\d.]+G .* \/data$/m);
  await inside('docker volume create -d tsvol -o base=/srv/dataset cow');
  expect(await inside('docker run --rm -v cow:/data busybox cat /data/file')).toBe('base');
  expect(await inside('cd /; tsvol doctor')).not.toContain('warning');
  expect(await inside('tsvol ls -q; tsrun --version')).toMatch(/^cow\npgdata\ntest1\n[\d.]+$/);
});

test("npm run plugin:install works with Debian's own Node", async () => {
  await inside('docker volume ls -q | xargs docker volume rm');
  process.kill(Number(pidOf('node\0bin/tsvol.js\0serve\0')));
  await serving.exited;
  const { code, stdout, stderr } = await attempt(...bash('npm run plugin:install'));
  expect(code, stderr).toBe(0);
  expect(stdout).toContain('The plugin is enabled');
  expect(stderr).not.toMatch(/No licence notice|has not been run/);
  await inside('docker volume create -d tsvol:latest -o size=32M demo');
  expect(await inside('docker run --rm -v demo:/data busybox df /data')).toContain('/dev/loop');
});
