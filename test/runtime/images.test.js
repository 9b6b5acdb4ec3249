import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { run, scratch, sh } from '../support/commands.js';
import { DOCKER_SOCKET, startDaemon } from '../support/daemon.js';
import { busyboxTar, startDocker } from '../support/docker.js';
import { startTsrun } from '../support/tsrun.js';

let daemon, docker, tsrun, busybox;
beforeAll(async () => {
  [daemon, docker, tsrun, busybox] = await Promise.all([
    startDaemon({ socket: DOCKER_SOCKET }),
    startDocker(),
    startTsrun(),
    busyboxTar(),
  ]);
});
afterAll(async () => {
  await Promise.all([tsrun.close(), docker.close()]);
  await daemon.close();
});

const layers = () => readdirSync(join(tsrun.root, 'layers')).sort();
const shIn = (image, script) => tsrun.cli('run', '--rm', '--entrypoint=', image, 'sh', '-ec', script);

/** A tar that `script` makes as ../out.tar, from an empty directory. */
async function tarBy(script, ...args) {
  const directory = scratch();
  await sh(`mkdir "${directory}/in"; cd "${directory}/in"; ${script}`, ...args);
  return join(directory, 'out.tar');
}

/** An OCI layout, with a nested index as containerd writes it. `change` may alter its files before they are packed. */
async function ociArchive(name, layerFiles, { config = {}, change } = {}) {
  const files = new Map();
  const blob = (content) => {
    const bytes = Buffer.isBuffer(content) ? content : Buffer.from(JSON.stringify(content));
    const digest = createHash('sha256').update(bytes).digest('hex');
    files.set(`blobs/sha256/${digest}`, bytes);
    return { digest: `sha256:${digest}`, size: bytes.length };
  };
  const manifest = blob({ layers: layerFiles.map((file) => blob(readFileSync(file))), config: blob({ config }) });
  const index = blob({ manifests: [{ digest: 'sha256:absent', platform: { architecture: 'unknown' } }, manifest] });
  files.set(
    'index.json',
    JSON.stringify({ manifests: [{ ...index, annotations: { 'io.containerd.image.name': name } }] }),
  );
  files.set('oci-layout', '{"imageLayoutVersion":"1.0.0"}');
  change?.(files);
  const top = scratch();
  for (const [path, bytes] of files) {
    mkdirSync(dirname(join(top, path)), { recursive: true });
    writeFileSync(join(top, path), bytes);
  }
  return tarBy('tar -C "$1" -cf ../out.tar .', top);
}

describe('import', () => {
  test.each(['gzip -1', 'zstd', 'xz -0'])('takes a tar through %s, from a pipe', async (compress) => {
    await tsrun.bash(`${compress} < "$1" | tsrun import - packed:1`, busybox);
    expect(await shIn('packed:1', 'stat -c "%u %a" /seeded')).toBe('1000 750');
    await tsrun.cli('rmi', 'packed:1');
  });

  test('takes a file that is named by its descriptor', async () => {
    await tsrun.bash('tsrun import /dev/stdin redirected < "$1"; tsrun rmi redirected', busybox);
  });

  test.each([
    ['text', 'echo hello > ../out.tar', /not unpacked|no files/],
    ['an empty file', ': > ../out.tar', /not unpacked|no files/],
    ['half a tar', 'head -c 900000 "$1" > ../out.tar', /is truncated/],
    ['a missing file', ':', /is missing/],
  ])('refuses %s and keeps nothing', async (_, script, message) => {
    const before = layers();
    await expect(tsrun.cli('import', await tarBy(script, busybox), 'bad')).rejects.toThrow(message);
    expect([layers(), readdirSync(join(tsrun.root, 'staging'))]).toEqual([before, []]);
  });
});

describe('no archive writes outside its target', () => {
  const up = '../'.repeat(20);
  const add = (name) => `echo evil > f; tar -P -rf ../out.tar --transform "s|^f$|${name}|" f`;
  const link = (target) => `ln -s "${target}" l; tar -cf ../out.tar l`;

  test.each([
    ['a name with ..', add(`${up}$1/kept`)],
    ['an absolute name', add('$1/kept')],
    ['a file over a symlink', `${link('$1/kept')}; ${add('l')}`],
    ['a path through an absolute symlink', `${link('$1')}; ${add('l/kept')}`],
    ['a path through a relative symlink', `${link(`${up}$1`)}; ${add('l/new')}`],
    ['a whiteout through a symlink', `${link('$1')}; ${add('l/.wh.kept')}`],
    ['a directory over a symlink', `${link('$1')}; rm l; mkdir -m 777 l; tar -rf ../out.tar l`],
    ['a hard link', `touch a; ln a b; tar -P -cf ../out.tar --transform "s|^a$|$1/kept|RSh" a b; ${add('b')}`],
  ])('%s', async (_, script) => {
    const outside = scratch();
    writeFileSync(join(outside, 'kept'), 'mine');
    const archive = await tarBy(script, outside);
    await Promise.all([tsrun.tryCli('import', archive, 'odd'), tsrun.tryCli('load', '-i', archive)]);
    expect(readdirSync(outside)).toEqual(['kept']);
    expect(readFileSync(join(outside, 'kept'), 'utf8')).toBe('mine');
    expect([statSync(outside).mode & 0o777, statSync(join(outside, 'kept')).nlink]).toEqual([0o755, 1]);
  });

  test('a symlink in one layer does not carry the next one out', async () => {
    const outside = scratch();
    const stack = [busybox, await tarBy(link('$1'), outside), await tarBy(add('l/new'))];
    await tsrun.cli('load', '-i', await ociArchive('stacked', stack));
    expect(await shIn('stacked', 'cat /l/new')).toBe('evil');
    expect(readdirSync(outside)).toEqual([]);
  });

  test('a manifest cannot name a file of the host', async () => {
    const manifest = JSON.stringify([{ Config: 'c', RepoTags: ['thief'], Layers: [up + busybox] }]);
    const archive = await tarBy('echo {} > c; echo "$1" > manifest.json; tar -cf ../out.tar .', manifest);
    await expect(tsrun.cli('load', '-i', archive)).rejects.toThrow('is missing');
  });
});

describe('load', () => {
  test('what docker save writes runs as it does in Docker', async () => {
    const change = `rm /bin/vi; rm -r /seeded; mkdir /seeded /store; echo new > /seeded/other; echo kept > /store/f
      echo app:x:7:8::/home/app:/bin/sh >> /etc/passwd; echo staff:x:50:app >> /etc/group; chown 7 /store`;
    await docker.cli('run', '--name', 'maker', '--network=none', 'busybox', 'sh', '-ec', change);
    const report =
      'echo $0 $GREETING $HOME $PWD $(id -u) $(id -G); ls /seeded; ls /bin | grep -cx vi; grep -c /store /proc/mounts; cat /store/f';
    const settings = ['ENV GREETING=hi', 'USER app', 'WORKDIR /tmp', 'VOLUME /store', 'CMD ["default"]'];
    settings.push(`ENTRYPOINT ${JSON.stringify(['sh', '-c', report])}`);
    await docker.cli('commit', ...settings.flatMap((line) => ['-c', line]), 'maker', 'team/app:2');
    const archive = join(scratch(), 'app.tar');
    await docker.cli('save', '-o', archive, 'team/app:2');

    expect(await tsrun.cli('load', '-i', archive)).toBe('Loaded image: team/app:2');
    const expected = 'default hi /home/app /tmp 7 8 50\nother\n0\n1\nkept';
    expect(await docker.cli('run', '--rm', '--network=none', 'team/app:2')).toBe(expected);
    expect(await tsrun.cli('run', '--rm', 'team/app:2')).toBe(expected);
    expect(await tsrun.cli('run', '--rm', 'docker.io/team/app:2', 'given')).toMatch(/^given hi/);
    expect(await daemon.names()).toEqual([]);
    await expect(tsrun.cli('import', archive, 'wrong')).rejects.toThrow('use "tsrun load');
    await expect(tsrun.cli('load', '-i', busybox)).rejects.toThrow('use "tsrun import"');
  });

  test('an OCI layout with compressed, repeated and opaque layers', async () => {
    const opaque = await tarBy(
      'mkdir seeded etc; touch seeded/{.wh..wh..opq,only} etc/.wh.group; tar -czf ../out.tar *',
    );
    const empty = await tarBy('tar -cf ../out.tar -T /dev/null');
    const config = { Cmd: ['ls', '-A', '/seeded'], Env: null };
    const archive = await ociArchive('docker.io/library/oci:1', [busybox, empty, opaque, empty], { config });
    expect(await tsrun.bash('gzip -1 < "$1" | tsrun load', archive)).toBe('Loaded image: oci:1');
    expect(await tsrun.cli('run', '--rm', 'oci:1')).toBe('only');
    expect(await shIn('oci:1', 'ls -A /etc | xargs')).toBe('hostname hosts passwd resolv.conf');
  });

  test("stop sends the image's stop signal, and rmi -f leaves its container working", async () => {
    const config = { StopSignal: 'SIGUSR1', Cmd: ['sh', '-c', 'trap "exit 6" USR1; echo ready; sleep 1d & wait'] };
    const own = await tarBy('echo own > n; tar -cf ../out.tar n');
    await tsrun.cli('load', '-i', await ociArchive('polite', [busybox, own], { config }));
    await tsrun.cli('run', '-d', '--name', 'polite', 'polite');
    await tsrun.cli('rmi', '-f', 'polite');
    expect(await tsrun.cli('exec', 'polite', 'cat', '/n')).toBe('own');
    await expect.poll(() => tsrun.cli('logs', 'polite')).toBe('ready');
    await tsrun.cli('stop', 'polite');
    expect((await tsrun.inspect('polite')).State.ExitCode).toBe(6);
  });

  test('an image of 127 layers', async () => {
    const top = scratch();
    await sh('cd "$1"; for i in $(seq 126); do echo $i > n; tar -cf $i.tar n; done', top);
    const stack = Array.from({ length: 126 }, (_, index) => join(top, `${index + 1}.tar`));
    await tsrun.cli('load', '-i', await ociArchive('tall', [busybox, ...stack]));
    expect(await shIn('tall', 'cat /n')).toBe('126');
  });

  test('a layer that fails its checksum loads nothing', async () => {
    const change = (files) => [...files.values()][0].fill(1, 500_000, 500_001);
    await expect(tsrun.cli('load', '-i', await ociArchive('rotten', [busybox], { change }))).rejects.toThrow(
      'checksum',
    );
    expect(await tsrun.cli('images')).not.toContain('rotten');
  });
});

describe('commit, export and rmi', () => {
  const change = `rm /bin/vi; rm -r /seeded; mkdir /seeded /own; echo new > /own/f; ln /own/f /own/g; chown 9:9 /own/f
    echo secret > /data/f`;
  const check = 'ls /bin | grep -cx vi || true; ls -A /seeded /data | xargs; stat -c "%u %h" /own/g';
  const expected = '0\n/data: /seeded:\n9 2';
  beforeAll(async () => {
    await tsrun.idle('source', '-v', 'payload:/data', '-e', 'KEPT=1');
    await tsrun.cli('exec', 'source', 'sh', '-ec', change);
  });

  test.each(['running', 'stopped'])('of a %s container keep deletions and leave volumes out', async (state) => {
    if (state === 'stopped') await tsrun.cli('stop', 'source');
    await tsrun.cli('commit', 'source', state);
    expect(await shIn(state, `${check}; echo $KEPT`)).toBe(`${expected}\n1`);

    const archive = join(scratch(), 'export.tar');
    await tsrun.cli('export', 'source', '-o', archive);
    await docker.cli('import', archive, state);
    expect(await docker.cli('run', '--rm', '--network=none', state, 'sh', '-ec', check)).toBe(expected);
    expect(await run('tar', ['-tf', archive])).not.toMatch(/\.wh\.|proc\/./);
    if (state === 'running') expect(await tsrun.cli('exec', 'source', 'echo', 'resumed')).toBe('resumed');
  });

  test('rmi refuses an image in use, and deletes only the layers that nothing else needs', async () => {
    const before = layers();
    await tsrun.cli('commit', 'source', 'brief');
    const [own] = layers().filter((layer) => !before.includes(layer));
    await tsrun.cli('run', '--name', 'user', 'brief', 'true');
    await expect(tsrun.cli('rmi', 'brief')).rejects.toThrow('in use by user');
    expect(existsSync(join(tsrun.root, 'layers', own))).toBe(true);
    await tsrun.cli('rm', 'user');
    await tsrun.cli('rmi', 'brief');
    expect(layers()).toEqual(before);
  });
});

test('an image that Podman calls localhost/app:1 answers to app:1', async () => {
  await tsrun.cli('import', await busyboxTar(), 'localhost/app:1');
  expect(await tsrun.cli('run', '--rm', 'app:1', 'echo', 'found')).toBe('found');
  expect(await tsrun.cli('rmi', 'app:1')).toBe('Untagged: localhost/app:1');
});
