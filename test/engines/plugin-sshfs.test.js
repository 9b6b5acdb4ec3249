// What an sshfs volume needs of the host, from inside the managed plugin.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { fileWith } from '../backends/sshfs/rig.js';
import { run, scratch, sh } from '../support/commands.js';
import { TSVOL } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';
import { startPlugin } from '../support/plugin.js';
import { startSshd } from '../support/sshd.js';

let docker, sshd, plugin;
beforeAll(async () => {
  const config = ['AuthenticationMethods publickey,password'];
  [docker, sshd] = await Promise.all([startDocker(), startSshd({ config })]);
  plugin = await startPlugin(docker);
});
afterAll(async () => {
  await plugin?.close();
  await docker?.close();
  await sshd?.close();
});

test("ssh_config runs the host's ssh with the host's files, and reconnects", async () => {
  const included = fileWith(`Port ${sshd.port}\nUser ${sshd.user}\nIdentityFile ${sshd.identityFile}\n`);
  const ssh_config = fileWith(`Host store\nHostName localhost\nUserKnownHostsFile none\nInclude ${included}\n`);
  await docker.volume('aliased', { sshcmd: 'store:data', ssh_config, password_file: fileWith(sshd.password) });
  await docker.idle('user', '-v', 'aliased:/data');
  await docker.exec('user', 'echo one >>/data/log');
  await sshd.stop();
  await sshd.start();
  await docker.exec('user', 'echo two >>/data/log');
  expect(readFileSync(join(sshd.directory, 'log'), 'utf8')).toBe('one\ntwo\n');
  await docker.cli('rm', '-f', 'user');
});

test("uidfile names the host's users, and an export has absolute symlinks", async () => {
  const uidfile = fileWith(`daemon:${sshd.uid}\n`);
  await docker.volume('mapped', { ...sshd.options('mapped'), password: sshd.password, idmap: 'file', uidfile });
  expect(await docker.sh('mapped:/data', 'ln -s /bin/sh /data/link; stat -c %u /data')).toBe('1');
  const archive = join(scratch(), 'out.tar');
  await run(process.execPath, [TSVOL, 'export', 'mapped', '-o', archive]);
  expect(await sh('tar -tvf "$1"', archive)).toContain('link -> /bin/sh');
});
