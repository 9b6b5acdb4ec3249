/** The admin API for a volume's files. docs/api.md describes them. */
import { once } from 'node:events';
import { integer } from '../backends/option-kinds.js';
import { parseBoolean } from '../common/units.js';
import type { Compression } from '../linux/tree/compression.js';
import { warningsOf } from '../volumes/state/jobs.js';
import { exportVolume, listFiles } from '../volumes/transfer/export.js';
import { importVolume } from '../volumes/transfer/import.js';
import { callerOf, DURATION, fields, secondsOf, STRING } from './request.js';
import { type Route, route } from './route.js';

export const transferRoutes: Record<string, Route> = {
  '/v1/volume.export': route(
    fields<{ name: string; snapshot?: string; compression?: Compression; path?: string; maxFreeze?: string | number }>(
      { name: STRING },
      { snapshot: STRING, compression: { enum: ['none', 'gzip', 'zstd'] }, path: STRING, maxFreeze: DURATION },
    ),
    async ({ name, snapshot, compression = 'none', path, maxFreeze }, { store, response }) => {
      const request = { name, snapshot, compression, path, maxFreezeSeconds: secondsOf(maxFreeze) };
      await store.jobs.run({ volume: name, what: 'an export', caller: callerOf(response) }, async (job) => {
        await exportVolume(store, request, job, async (archive, { pointInTime }) => {
          response.setHeader('Content-Type', 'application/octet-stream');
          response.setHeader('Tsvol-Point-In-Time', String(pointInTime));
          for await (const chunk of archive) {
            if (!response.write(chunk)) await once(response, 'drain', job).catch(() => job.signal.throwIfAborted());
          }
        });
        const warnings = warningsOf(job);
        if (warnings) response.addTrailers({ 'Tsvol-Warnings': encodeURIComponent(warnings.join('\n')) });
      });
      response.end();
      return undefined;
    },
  ),

  '/v1/volume.files': route(
    fields<{ name: string; snapshot?: string; path?: string }>({ name: STRING }, { snapshot: STRING, path: STRING }),
    ({ name, snapshot, path = '' }, { store, response }) =>
      store.jobs.run({ volume: name, what: 'a listing', caller: callerOf(response) }, async (job) => ({
        entries: await listFiles(store, { name, snapshot }, path, job),
      })),
  ),

  async '/v1/volume.import'({ store, request, response }) {
    const query = new URL(request.url, 'http://tsvol').searchParams;
    const name = (response.locals.volume = query.get('name') ?? '');
    const pairs = query.getAll('opt').map((pair) => pair.split(/=(.*)/s, 2));
    const given = Object.fromEntries(pairs.map(([key = '', value = '']) => [key, value]));
    // After a failure the connection must live on, for the answer.
    const archive = request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>;
    const warnings = await store.jobs
      .run({ volume: name, what: 'an import', caller: callerOf(response) }, async (job) => {
        const stripComponents = integer(0, 4096).decode(query.get('stripComponents') ?? '0');
        const allowMissingEnd = parseBoolean(query.get('allowMissingEnd') ?? 'false');
        await importVolume(store, { name, given, archive, stripComponents, allowMissingEnd }, job);
        return [...job.warnings];
      })
      .catch((error: unknown) => {
        request.on('readable', () => void request.read());
        throw error;
      });
    return { warnings };
  },
};
