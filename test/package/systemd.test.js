// The units' own command and environment, under systemd's own socket activation.
import { existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { projectPath, scratch, start, until } from '../support/commands.js';
import { DOCKER_SOCKET, protocolClient, TSVOL } from '../support/daemon.js';

const setting = (unit, key) =>
  new RegExp(`^${key}=(.*)$`, 'm').exec(readFileSync(projectPath(`plugin/systemd/tsvol.${unit}`), 'utf8'))[1];

test("the first call starts the daemon, and its stop leaves systemd's socket", async () => {
  const bin = scratch();
  symlinkSync(TSVOL, join(bin, 'tsvol'));
  const socket = setting('socket', 'ListenStream');
  expect(socket).toBe(DOCKER_SOCKET);
  mkdirSync(dirname(socket), { recursive: true });
  const flags = [`--listen=${socket}`, `--setenv=${setting('service', 'Environment')}`];
  const service = start('systemd-socket-activate', [...flags, ...setting('service', 'ExecStart').split(' ')], {
    env: { PATH: `${bin}:${process.env.PATH}` },
  });
  onTestFinished(() => service.stop());
  await until(() => service.output().includes('Listening'), service.output);
  expect(existsSync('/var/lib/tsvol')).toBe(false);

  await protocolClient(socket).create('first');
  expect(existsSync('/var/lib/tsvol/volumes/first')).toBe(true);
  expect(await service.stop()).toBe(0);
  expect(existsSync(socket)).toBe(true);
});
