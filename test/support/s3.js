import { spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { scratch, start, until } from './commands.js';

/** The first is where scripts/setup.sh puts conda-forge's. */
const RCLONE = ['/var/cache/tsvol-tests/rclone/bin/rclone', 'rclone'].find((program) =>
  /^\s+s3\s/m.test(spawnSync(program, ['serve', '--help'], { encoding: 'utf8' }).stdout ?? ''),
);
const LACKING = 'no S3 server: install rclone 1.69 or later, or micromamba, with which "npm test" installs it';

/** Give it a test's context. Skips the test, saying why, on a machine that cannot have the server; in CI that fails. */
export function requireS3({ skip }) {
  if (RCLONE) return;
  if (process.env.CI || spawnSync('micromamba', ['--version']).status === 0) throw new Error(LACKING);
  skip(LACKING);
}

/**
 * Starts an S3 server on the loopback, with one empty bucket. Always give a client both the endpoint and the keys, since
 * without them it looks for a cloud's metadata service.
 */
export async function startS3({ bucket = 'bucket' } = {}) {
  if (!RCLONE) throw new Error(LACKING);
  const [accessKey, secretKey] = ['TESTACCESSKEY', 'test-secret-key-0123456789'];
  const top = scratch();
  mkdirSync(join(top, bucket));
  let running;
  const s3 = {
    port: 0,
    endpoint: '',
    accessKey,
    secretKey,
    bucket,
    /** The bucket's objects, as files. */
    directory: join(top, bucket),
    env: { AWS_ACCESS_KEY_ID: accessKey, AWS_SECRET_ACCESS_KEY: secretKey },
    log: () => running.output(),
    /** After a `stop`, it comes back on the same port. */
    async start() {
      const flags = ['--config=/dev/null', `--addr=127.0.0.1:${s3.port}`, `--auth-key=${accessKey},${secretKey}`];
      running = start(RCLONE, ['serve', 's3', ...flags, '--dir-cache-time=0', top]);
      const [endpoint, port] = await until(() => /http:\/\/127\.0\.0\.1:(\d+)/.exec(running.output()), running.output);
      Object.assign(s3, { endpoint, port: Number(port) });
    },
    stop: () => running.stop('SIGKILL'),
    close: () => s3.stop(),
  };
  await s3.start();
  return s3;
}
