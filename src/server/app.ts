import { finished } from 'node:stream';
import express, { type Express, type Request, type Response } from 'express';
import type { Logger } from 'pino';
import { hasCode, quote, TsvolError } from '../common/errors.js';
import { spaceOf } from '../linux/space.js';
import { backupRoutes } from './backup-routes.js';
import { type Failure, toFailure } from './failure.js';
import type { Metrics } from './metrics.js';
import { poolRoutes } from './pool-routes.js';
import { protocolRoutes } from './protocol-routes.js';
import type { Route, Service } from './route.js';
import { snapshotRoutes } from './snapshot-routes.js';
import { transferRoutes } from './transfer-routes.js';
import { trashRoutes } from './trash-routes.js';
import { volumeRoutes } from './volume-routes.js';

const ROUTES = new Map(
  Object.entries({
    ...protocolRoutes,
    ...volumeRoutes,
    ...snapshotRoutes,
    ...transferRoutes,
    ...trashRoutes,
    ...poolRoutes,
    ...backupRoutes,
  }),
);

/** Requests wait for `service`, since an answer given before the records are loaded would deny volumes that exist. */
export function createApp(service: () => Promise<Service>, metrics: Metrics, log: Logger): Express {
  async function answer(request: Request, response: Response): Promise<void> {
    const start = performance.now();
    const route = request.method === 'POST' ? ROUTES.get(request.path) : undefined;
    const call = route ? request.path.slice(1) : 'unknown';
    let code: string | undefined;
    try {
      const reply = await (route ?? unknownRoute)({ ...(await service()), request, response });
      if (reply) send(response, 200, reply);
    } catch (error) {
      const disk = hasCode(error, 'ENOSPC')
        ? await spaceOf((await service()).store.layout.root).catch(() => undefined)
        : undefined;
      const failure = toFailure(error, response.locals.volume, disk);
      code = failure.Code;
      // Docker asks every driver about every new name.
      const level = code === 'NOT_FOUND' && call === 'VolumeDriver.Get' ? 'debug' : 'warn';
      log[level]({ call, error: failure.Err }, 'failed');
      // Podman reads Err only if the status is not 200.
      if (!response.headersSent) send(response, 500, failure);
      else breakOff(request, response, failure);
    }
    metrics.observe(call, (performance.now() - start) / 1000, code);
  }

  return bareApp().get('/metrics', metrics.serve).use(answer);
}

/** For the TCP address, which must serve nothing else. */
export function createMetricsApp(metrics: Metrics): Express {
  return bareApp()
    .get('/metrics', metrics.serve)
    .use((_request, response) => void response.status(404).type('text').send('Only GET /metrics is served here.\n'));
}

function bareApp(): Express {
  return express().disable('x-powered-by').disable('etag');
}

function send(response: Response, status: number, body: object): void {
  response.statusCode = status;
  response.setHeader('Content-Type', 'application/json');
  const text = `${JSON.stringify(body)}\n`;
  if (response.req.complete || response.shouldKeepAlive) {
    response.end(text);
    return;
  }
  // Ending would close the connection, and a client that is still sending would get EPIPE in place of this answer.
  response.setHeader('Content-Length', Buffer.byteLength(text)).write(text);
  finished(response.req.resume(), () => response.end());
}

/** A stream that fails must not end as a good one does, unless the client has said that it reads trailers. */
function breakOff(request: Request, response: Response, failure: Failure): void {
  if (request.headers.te !== 'trailers') {
    response.destroy();
    return;
  }
  response.addTrailers({ 'Tsvol-Error': encodeURIComponent(failure.Err) });
  response.end();
}

const unknownRoute: Route = ({ request }) => {
  const cause = `${request.method} ${quote(request.path)} is not a call that this tsvol knows`;
  throw new TsvolError('UNSUPPORTED', cause, {
    hint: 'every call is a POST; if the client is newer, upgrade the daemon',
  });
};
