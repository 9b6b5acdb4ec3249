// NFS and CIFS as far as the system call. strace fails it as a kernel without them does, so no server is needed.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { scratch } from '../support/commands.js';
import { startDaemon } from '../support/daemon.js';

const trace = join(scratch(), 'trace');
let daemon;
beforeAll(async () => {
  const flags = ['-D', '-f', '--seccomp-bpf', '-s500', '--trace=mount', '--inject=mount:error=ENODEV', '-o', trace];
  daemon = await startDaemon({ wrapper: ['strace', ...flags] });
});
afterAll(() => daemon?.close());

test.each([
  [
    { type: 'nfs', device: ':/export', o: 'addr=localhost,ro,nfsvers=4' },
    /mount\(":\/export", "[^"]+", "nfs", MS_RDONLY, "addr=127.0.0.1,nfsvers=4"/,
  ],
  [
    { type: 'cifs', device: '//localhost/share', o: 'username=me,password=s3cr,,et,noexec' },
    /mount\("\/\/localhost\/share", "[^"]+", "cifs", MS_NOEXEC, "addr=127.0.0.1,username=me,password=s3cr,,et"/,
  ],
])('$type reaches the kernel with an address, and nothing else sees the password', async (options, call) => {
  await daemon.create(options.type, options);
  const { message } = await daemon.mount(options.type).catch((error) => error);
  expect(message).toMatch(`no ${options.type} filesystem; load its module on the host with "modprobe ${options.type}"`);
  await expect.poll(() => readFileSync(trace, 'utf8')).toMatch(call);
  const status = await daemon.status(options.type);
  expect(status).toMatchObject({ Backend: 'mount', Holders: 0, RemoveDeletesData: false });
  expect([message, JSON.stringify(status), daemon.log(), await daemon.cli('ls', '--json')].join()).not.toContain(
    's3cr',
  );
});
