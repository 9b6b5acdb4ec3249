// tsrun and a real registry that wants a login, with images that Docker has pushed.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { run, scratch, start, until } from '../../support/commands.js';
import { startDocker } from '../../support/docker.js';
import { startTsrun } from '../../support/tsrun.js';

const REGISTRY = '127.0.0.1:5000';
const IMAGE = `${REGISTRY}/team/app:1`;

let docker, tsrun, registry;
beforeAll(async () => {
  const [config, path] = ['config.yml', 'logins'].map((name) => join(scratch(), name));
  await run('htpasswd', ['-ciB', path, 'me'], { input: 'secret' });
  const settings = {
    storage: { filesystem: { rootdirectory: scratch() } },
    auth: { htpasswd: { realm: 'test', path } },
  };
  writeFileSync(config, JSON.stringify({ version: 0.1, ...settings, http: { addr: REGISTRY } }));
  registry = start('docker-registry', ['serve', config]);
  [docker, tsrun] = await Promise.all([startDocker(), startTsrun()]);
  await until(() => fetch(`http://${REGISTRY}/v2/`), registry.output);
});
afterAll(() => Promise.all([tsrun?.close(), docker?.close(), registry?.stop()]));

async function push(text) {
  await docker.cli(
    'run',
    '--name',
    text,
    '--network=none',
    'busybox',
    'sh',
    '-c',
    `echo ${text} > /text; rm /seeded/file`,
  );
  await docker.cli('commit', '-c', 'CMD ["sh", "-c", "cat /text; ls /seeded"]', text, IMAGE);
  await docker.cli('push', IMAGE);
}

// Each test goes on from the one before.
test('with no login, the error says how to get one', async () => {
  await expect(tsrun.cli('pull', IMAGE)).rejects.toThrow(/cannot pull.*(unauthorized|authentication).*docker login/);
});

test("run fetches a missing image with Docker's saved login, and shows progress apart from the output", async () => {
  await docker.cli('login', '-u', 'me', '-p', 'secret', REGISTRY);
  await push('first');
  expect(await tsrun.tryCli('run', '--rm', IMAGE)).toEqual({
    code: 0,
    stdout: 'first\n',
    stderr: expect.stringContaining('Copying blob'),
  });
  expect(await tsrun.cli('images', '-q')).toContain(await docker.cli('images', '-q', IMAGE));
});

test('only pull and --pull always fetch it again', async () => {
  await push('second');
  expect(await tsrun.cli('run', '--rm', IMAGE)).toBe('first');
  expect(await tsrun.cli('run', '--rm', '--pull=always', IMAGE)).toBe('second');
  await push('third');
  expect(await tsrun.tryCli('pull', '-q', IMAGE)).toEqual({ code: 0, stdout: `${IMAGE}\n`, stderr: '' });
  expect(await tsrun.cli('run', '--rm', IMAGE)).toBe('third');
  await expect(tsrun.cli('pull', `${REGISTRY}/team/app:none`)).rejects.toThrow(/manifest unknown/);
});

test("a short name is Docker Hub's, here through a mirror on the loopback", async () => {
  writeFileSync(
    '/etc/containers/registries.conf',
    `[[registry]]\nprefix = "docker.io"\nlocation = "${REGISTRY}"\ninsecure = true\n`,
  );
  await docker.cli('tag', IMAGE, `${REGISTRY}/library/short`);
  await docker.cli('push', `${REGISTRY}/library/short`);
  expect(await tsrun.cli('run', '--rm', 'short')).toBe('third');
});
