// Every scenario runs through real Docker and through tsrun, and both must print what the table expects.
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { attempt, scratch } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { startDocker } from '../support/docker.js';
import { startTsrun } from '../support/tsrun.js';
import { SCENARIOS } from './scenarios.js';

const PRELUDE = `
  engine() { PATH=$ENGINE_PATH "$ENGINE" "$@"; }
  box() { engine run --network none "$@"; }
  once() { box --rm "$@"; }
  status() { "$@" >/dev/null && echo 0 || echo $?; }
  mounted() { engine inspect "$1" | sed -nE 's/.*"Name": "([0-9a-f]{64})".*/\\1/p' | head -1; }
`;

vi.setConfig({ maxConcurrency: 2 });

let daemon, docker, tsrun;
let count = 0;
beforeAll(async () => {
  daemon = await startDaemon({ socket: DOCKER_SOCKET, env: { TSVOL_TRASH: '0' } });
  [docker, tsrun] = await Promise.all([startDocker(), startTsrun()]);
  const archive = join(scratch(), 'seeded.tar');
  await docker.cli('run', '--name=maker', '--network=none', 'busybox', 'ln', '-s', '/seeded', '/link');
  await docker.cli('commit', '-c', 'VOLUME /seeded', 'maker', 'seeded');
  await docker.cli('save', '-o', archive, 'seeded');
  await tsrun.cli('load', '-i', archive);
});
afterAll(async () => {
  await Promise.all([tsrun.close(), docker.close()]);
  await daemon.close();
});

function play(ENGINE, script) {
  const id = `${ENGINE}-${++count}-`;
  const names = { V: `v${id}`, W: `w${id}`, C: `c${id}`, D: `d${id}`, H: scratch() };
  // Debian's docker is the client that came with the engine.
  const ENGINE_PATH = ENGINE === 'docker' ? `/usr/bin:${process.env.PATH}` : tsrun.env.PATH;
  return attempt('bash', ['-euc', PRELUDE + script], { env: { ...tsrun.env, ...names, ENGINE, ENGINE_PATH } });
}

describe.concurrent.each(Object.entries(SCENARIOS))('%s', (_, scenarios) => {
  test.for(scenarios)('%s', async ([, script, output], { expect }) => {
    const [theirs, ours] = await Promise.all([play('docker', script), play('tsrun', script)]);
    const expected = { code: 0, stdout: `${output}\n` };
    expect(theirs, `Docker: ${theirs.stderr}`).toMatchObject(expected);
    expect(ours, `tsrun: ${ours.stderr}`).toMatchObject(expected);
  });
});

test('a Docker container and a tsrun container share a loop volume at the same time', async () => {
  const inDocker = (script) => docker.cli('exec', 'theirs', 'sh', '-ec', script);
  const inTsrun = (script) => tsrun.cli('exec', 'ours', 'sh', '-ec', script);
  await tsrun.idle('ours', '--mount', 'src=both,dst=/d,volume-driver=tsvol,volume-opt=size=32M');
  await docker.idle('theirs', '-v', 'both:/d');

  const append = (who) =>
    `for i in $(seq 500); do echo ${who} >> /d/log; done; grep ' /d ' /proc/mounts | cut -d' ' -f1`;
  const [one, other] = await Promise.all([inDocker(append('docker')), inTsrun(append('tsrun'))]);
  expect(one).toMatch(/^\/dev\/loop\d+$/);
  expect(other).toBe(one);

  await tsrun.cli('rm', '-f', 'ours');
  await expect(tsrun.cli('volume', 'rm', 'both')).rejects.toThrow(/both.*(use|mounted)/);
  await inDocker('echo docker >> /d/log');
  await docker.cli('rm', '-f', 'theirs');
  expect(await tsrun.sh('grep -c docker /d/log; grep -c tsrun /d/log', '-v', 'both:/d')).toBe('501\n500');
});
