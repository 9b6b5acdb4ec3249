import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { pids, unlessGone } from '../../support/leftovers.js';
import { startProxy } from '../../support/proxy.js';
import { useRig } from './rig.js';

const SEED = Number(process.env.TEST_SEED ?? 1);
const CUTS = Number(process.env.TEST_CUTS ?? 200);
const rig = useRig();

/** Whole numbers below a limit, the same for the same seed. */
function generator(seed) {
  let state = seed * 2_654_435_761;
  return (limit) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
}

function noise(below, length) {
  const block = Buffer.from(Array.from({ length: 1021 }, () => below(256)));
  return Buffer.alloc(length, block);
}

async function expectNames(directory, names) {
  const found = await fs.readdir(directory);
  const [listed, wanted] = [new Set(found), new Set(names)];
  const odd = [...found, ...names].filter((name) => listed.has(name) !== wanted.has(name));
  expect(found.sort(), `names on one side only: ${odd.join(' ')}`).toEqual(names.toSorted());
}

/** Each takes a directory and returns `step`, and `finish`, which gives what the directory must hold. */
const workloads = {
  /** All lines are alike, so only their count shows one that is lost or doubled. */
  async appending(directory, below) {
    const log = await fs.open(join(directory, 'log'), 'a');
    const parts = [];
    return {
      async step() {
        parts.push(below(8) === 0 ? noise(below, below(200_000)) : Buffer.from('line\n'));
        await (below(5) === 0 ? fs.appendFile(join(directory, 'log'), parts.at(-1)) : log.appendFile(parts.at(-1)));
        if (below(10) === 0) await log.sync();
      },
      finish: () => log.close().then(() => ({ log: Buffer.concat(parts) })),
    };
  },

  async rewriting(directory, below) {
    const path = join(directory, 'table');
    const table = await fs.open(path, 'w+');
    let model = Buffer.alloc(0);
    const resize = (size) => (model = Buffer.concat([model], size));
    return {
      async step() {
        const offset = below(300_000);
        const choice = below(12);
        if (choice === 0) return table.truncate(resize(offset).length);
        if (choice === 1) return expect((await fs.readFile(path)).equals(model), 'what is read back').toBe(true);
        if (choice === 2) return table.sync();
        const data = noise(below, 1 + below(100_000));
        data.copy(resize(Math.max(model.length, offset + data.length)), offset);
        await table.write(data, 0, data.length, offset);
      },
      finish: () => table.close().then(() => ({ table: model })),
    };
  },

  async streaming(directory, below) {
    let content = Buffer.alloc(0);
    const path = join(directory, 'large');
    await fs.writeFile(path, content);
    return {
      async step() {
        content = noise(below, below(6_000_000));
        await fs.writeFile(path, content);
        expect((await fs.readFile(path)).equals(content), 'what is read back').toBe(true);
      },
      finish: async () => ({ large: content }),
    };
  },

  /** The file stays open while it is renamed, as a rotated log does. */
  async rotating(directory, below) {
    let name = 0;
    const file = await fs.open(join(directory, '0'), 'wx', 0o444);
    let content = '';
    return {
      async step() {
        const line = `${below(1e9)}\n`;
        await file.write(line);
        content += line;
        await fs.rename(join(directory, String(name)), join(directory, String(++name)));
      },
      finish: () => file.close().then(() => ({ [name]: Buffer.from(content) })),
    };
  },

  async naming(directory, below) {
    const model = {};
    const at = (name) => join(directory, name);
    return {
      async step() {
        const [name, other] = [`n${below(12)}`, `n${below(12)}`];
        const choice = below(4);
        if (!(name in model)) {
          if (choice === 0) await fs.mkdir(at(name)).then(() => (model[name] = 'directory'));
          else if (choice === 1) await fs.symlink(other, at(name)).then(() => (model[name] = `link to ${other}`));
          else if (choice === 2 && Buffer.isBuffer(model[other])) {
            await fs.link(at(other), at(name));
            model[name] = model[other];
          } else await fs.writeFile(at(name), (model[name] = noise(below, below(3000))), { flag: 'wx' });
        } else if (choice < 2 && model[name] !== model[other] && ![model[name], model[other]].includes('directory')) {
          await fs.rename(at(name), at(other));
          model[other] = model[name];
          delete model[name];
        } else {
          await (model[name] === 'directory' ? fs.rmdir(at(name)) : fs.unlink(at(name)));
          delete model[name];
        }
        if (below(6) === 0) await expectNames(directory, Object.keys(model));
      },
      finish: async () => model,
    };
  },

  async listing(directory, _below, onServer) {
    const names = Array.from({ length: 700 }, (_, index) => `entry-${index}`);
    for (const name of names) await fs.writeFile(join(onServer, name), '');
    return {
      step: () => expectNames(directory, names),
      finish: async () => Object.fromEntries(names.map((name) => [name, Buffer.alloc(0)])),
    };
  },
};

test('a large file that is spread over several channels arrives whole through cuts', async () => {
  const sshd = await rig.otherSshd();
  const proxy = await startProxy(sshd, { delayMs: 5 });
  onTestFinished(() => proxy.close());
  const { local } = await rig.mount({ ...sshd.options(), port: String(proxy.port) });
  const below = generator(SEED);
  const content = noise(below, 140 * 2 ** 20);
  const file = join(sshd.directory, 'large');
  const channelsAtCuts = [];
  let bytes = 0;
  proxy.judge = ({ size }) => {
    if ((bytes += size) < 32 * 2 ** 20) return undefined;
    bytes = below(2 ** 23);
    channelsAtCuts.push(timesOpen(file));
    return { cut: below(size) };
  };
  await fs.writeFile(local('large'), content);
  expect(readFileSync(file).equals(content)).toBe(true);
  expect(proxy.connections).toBeGreaterThan(4);
  expect(Math.max(...channelsAtCuts)).toBeGreaterThanOrEqual(3);
});

/** With no child process: its exec would flush our open file, through the proxy that this process has to serve. */
function timesOpen(file) {
  const descriptorsOf = (pid) => readdirSync(`/proc/${pid}/fd`).map((fd) => `/proc/${pid}/fd/${fd}`);
  return pids()
    .flatMap((pid) => unlessGone(() => descriptorsOf(pid), []))
    .filter((descriptor) => unlessGone(() => readlinkSync(descriptor)) === file).length;
}

function contentOf(directory) {
  const describe = (entry) => {
    const path = join(directory, entry.name);
    if (entry.isSymbolicLink()) return `link to ${readlinkSync(path)}`;
    return entry.isDirectory() ? 'directory' : readFileSync(path);
  };
  return Object.fromEntries(
    readdirSync(directory, { withFileTypes: true }).map((entry) => [entry.name, describe(entry)]),
  );
}

test(
  `a mixed workload sees no error and leaves the right files through ${CUTS} cuts`,
  { timeout: CUTS * 3000 },
  async () => {
    const { local, remote, proxy, status } = await rig.volume({ ServerAliveInterval: '0.25', dir_cache: 'no' });
    const running = await Promise.all(
      Object.entries(workloads).map(async ([name, begin], index) => {
        await fs.mkdir(local(name));
        return { name, ...(await begin(local(name), generator(SEED * 100 + index), remote(name))) };
      }),
    );

    // Any chunk can be hit, in either direction: of the login, of the recovery, of a request or of its answer.
    const below = generator(SEED);
    let cuts = 0;
    let countdown = 100;
    proxy.judge = ({ size }) => {
      if (cuts >= CUTS || countdown-- > 0) return undefined;
      cuts++;
      countdown = 10 + below(below(4) === 0 ? 60 : 400);
      const delivered = [0, size, below(size)][below(3)];
      if (countdown < 25 || below(15) > 0) return { cut: delivered };
      // A stall during a login would last until ConnectTimeout.
      const connection = proxy.connections;
      setTimeout(() => proxy.connections === connection && proxy.cut(), 2000).unref();
      return { stall: delivered };
    };

    const steps = {};
    const outcomes = await Promise.allSettled(
      running.map(async ({ name, step, finish }) => {
        try {
          for (steps[name] = 0; cuts < CUTS; steps[name]++) await step();
        } catch (cause) {
          const error = new Error(`${name} failed at cut ${cuts}: ${cause.message}`);
          cuts = CUTS;
          await finish().catch(() => {});
          throw error;
        }
        return finish();
      }),
    );
    expect(outcomes.flatMap(({ reason }) => reason?.message ?? [])).toEqual([]);

    const comparable = (files) => Object.entries(files).map(([name, what]) => `${name} ${what.toString('base64')}`);
    for (const [index, { name }] of running.entries()) {
      const [found, wanted] = [contentOf(remote(name)), outcomes[index].value];
      expect(Object.keys(found).sort(), name).toEqual(Object.keys(wanted).sort());
      expect(comparable(found).sort().join() === comparable(wanted).sort().join(), `the content of ${name}`).toBe(true);
      expect(steps[name], `steps of ${name}`).toBeGreaterThan(1);
    }
    await expect.poll(async () => (await status()).Reconnects).toBeGreaterThan(CUTS / 2);
  },
);
