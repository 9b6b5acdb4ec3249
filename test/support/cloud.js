import { existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { run, scratch, start, until } from './commands.js';
import { pids, readOrEmpty } from './leftovers.js';

const NEWER = '/var/cache/tsvol-tests/rclone/bin';

/** The environments in which a daemon finds each rclone of this machine. */
export const RCLONES = {
  "the system's rclone": {},
  ...(existsSync(NEWER) && { "conda-forge's rclone": { PATH: `${NEWER}:${process.env.PATH}` } }),
};

export const obscure = (password) => run('rclone', ['obscure', password]);

/** Starts a WebDAV server on the loopback. */
export async function startWebdav() {
  const directory = scratch();
  // Under a name of its own, so that it is not taken for a volume's rclone.
  const program = join(scratch(), 'webdav-server');
  symlinkSync(await run('which', ['rclone']), program);
  let running;
  const dav = {
    directory,
    url: 'http://127.0.0.1:0',
    read: (name) => readFileSync(join(directory, name), 'utf8'),
    log: () => running.output(),
    options: (path = '') => ({
      type: 'webdav',
      path,
      'webdav-url': dav.url,
      'webdav-user': 'me',
      'webdav-pass': dav.pass,
    }),
    /** After a `stop`, it comes back on the same port. */
    async start(password = 'sesame') {
      const flags = ['--config=/dev/null', `--addr=${new URL(dav.url).host}`, '--user=me', '--dir-cache-time=0'];
      running = start(program, ['serve', 'webdav', ...flags, directory], { env: { RCLONE_PASS: password } });
      if (password !== dav.password) Object.assign(dav, { password, pass: await obscure(password) });
      [dav.url] = await until(() => /http:\/\/127\.0\.0\.1:\d+/.exec(running.output()), running.output);
    },
    stop: () => running.stop('SIGKILL'),
    close: () => dav.stop(),
  };
  await dav.start();
  return dav;
}

/** The options of a volume on a server of `startS3`. */
export const s3Options = (s3, path = s3.bucket) => ({
  type: 's3',
  path,
  's3-provider': 'Other',
  's3-endpoint': s3.endpoint,
  's3-access-key-id': s3.accessKey,
  's3-secret-access-key': s3.secretKey,
});

/** The process IDs of the rclones that serve volumes. */
export const volumeRclones = () =>
  pids()
    .filter((pid) => readOrEmpty(`/proc/${pid}/cmdline`).includes('\0--devname=tsvol-'))
    .map(Number);

export async function killRclones() {
  for (const pid of volumeRclones()) process.kill(pid, 'SIGKILL');
  await until(() => volumeRclones().length === 0);
}
