// Each client has volumes of its own, whose state the model knows exactly, and fights the others over a few shared ones.
import { closeSync, openSync, readFileSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { scratch } from '../support/commands.js';
import { protocolClient, startDaemon } from '../support/daemon.js';
import { LONG, report, SEED, seeded, TIMEOUT_MS } from './settings.js';
import { emptyWorld } from './world.js';

const CLIENTS = 32;
const CALLS = LONG ? 100_000 : 2000;

test(
  'repeated, overlapping and abandoned calls from 32 clients agree with a model',
  { timeout: TIMEOUT_MS },
  async () => {
    const daemon = await startDaemon({ env: { TSVOL_TRASH: '0', TSVOL_LOG_LEVEL: 'error' } });
    const base = scratch();
    const kinds = [{}, {}, {}, { base }, { base }, { size: '16M', sparse: '' }];
    const tally = { calls: 0, abandoned: 0, refusedInUse: 0 };
    const call = (method, body, signal) => (tally.calls++, daemon.call(method, body, signal));

    /** Hangs up early, then waits until the daemon must have seen that, by a call on a connection opened later. */
    async function abandon(method, body, random) {
      const caller = new AbortController();
      const outcome = call(method, body, caller.signal).catch(() => undefined);
      await sleep(random(4));
      caller.abort();
      tally.abandoned++;
      await outcome;
      await protocolClient(daemon.socket, { keepAlive: false }).call('Capabilities');
    }

    function expectItsFilesystem(path, options) {
      const { type, blocks } = statfsSync(path);
      if (options.base) expect(type).toBe(0x794c7630);
      if (options.size) expect(blocks).toBeLessThan(4096);
    }

    async function useOwn(Name, model, random) {
      const ID = `id${random(3)}`;
      const count = model.holders.filter((id) => id === ID).length;
      const action = random(10);
      if (action < 2) {
        const Opts = model.options ?? kinds[random(kinds.length)];
        if (random(4) === 0) await abandon('Create', { Name, Opts }, random);
        await Promise.all(Array.from({ length: 1 + random(2) }, () => call('Create', { Name, Opts })));
        model.options = Opts;
      } else if (action < 3 && model.holders.length === 0) {
        if (random(4) === 0) await abandon('Remove', { Name }, random);
        await Promise.all(Array.from({ length: 1 + random(2) }, () => call('Remove', { Name })));
        model.options = model.content = undefined;
      } else if (!model.options) {
        await expect(call(action % 2 ? 'Get' : 'Mount', { Name, ID })).rejects.toThrow(/no such volume/);
      } else if (action < 5 && count < 2) {
        const { Mountpoint } = await call('Mount', { Name, ID });
        model.holders.push(ID);
        expectItsFilesystem(Mountpoint, model.options);
        if (model.content) expect(readFileSync(join(Mountpoint, 'file'), 'utf8')).toBe(model.content);
        writeFileSync(join(Mountpoint, 'file'), (model.content = `${Name} ${tally.calls}`));
      } else if (action < 6) {
        // If the answer was already on its way, the daemon cannot know that it was not read.
        await abandon('Mount', { Name, ID: 'gone' }, random);
        await call('Unmount', { Name, ID: 'gone' });
      } else if (action < 9) {
        await call('Unmount', { Name, ID });
        if (count > 0) model.holders.splice(model.holders.indexOf(ID), 1);
      } else {
        // Unmount answers within 4 s, even if it has not had its turn yet.
        const holders = async () => (await call('Get', { Name })).Volume.Status.HolderIDs.sort();
        await expect.poll(holders).toEqual([...new Set(model.holders)].sort());
      }
    }

    async function useShared(ID, random) {
      const at = random(kinds.length);
      const Name = `shared${at}`;
      const action = random(20);
      if (action === 0) {
        return call('Remove', { Name }).catch(
          ({ message }) => (expect(message).toMatch(/in use/), tally.refusedInUse++),
        );
      }
      if (action < 6) return call('Create', { Name, Opts: kinds[at] });
      const reply = await call('Mount', { Name, ID }).catch(
        ({ message }) => void expect(message).toMatch(/no such volume/),
      );
      if (!reply) return;
      // The open directory makes this client a real user, so no Remove may succeed under it.
      const directory = openSync(reply.Mountpoint, 'r');
      writeFileSync(join(reply.Mountpoint, ID), String(action));
      expect((await call('Get', { Name })).Volume.Status.HolderIDs).toContain(ID);
      await sleep(random(10));
      expectItsFilesystem(reply.Mountpoint, kinds[at]);
      expect(readFileSync(join(reply.Mountpoint, ID), 'utf8')).toBe(String(action));
      closeSync(directory);
      await call('Unmount', { Name, ID });
    }

    const models = new Map();
    async function client(number) {
      const random = seeded(SEED * 1000 + number);
      while (tally.calls < CALLS) {
        const name = `own${number}-${random(2)}`;
        if (!models.has(name)) models.set(name, { holders: [] });
        await (random(8) === 0 ? useShared(`client${number}`, random) : useOwn(name, models.get(name), random));
      }
    }
    await Promise.all(Array.from({ length: CLIENTS }, (_, number) => client(number + 1)));

    const expected = [...models].filter(([, { options }]) => options).map(([name]) => name);
    expect((await daemon.names()).filter((name) => name.startsWith('own'))).toEqual(expected.sort());
    report(
      `${tally.calls} calls from ${CLIENTS} clients, ${tally.abandoned} abandoned, ${tally.refusedInUse} refused as in use`,
    );
    await emptyWorld(daemon);
    await daemon.close();
  },
);
