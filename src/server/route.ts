import type { Request, Response } from 'express';
import type { Store } from '../volumes/state/store.js';
import type { Upkeep } from '../volumes/upkeep/chores.js';
import { type Check, readJson } from './request.js';

/** What a daemon has once it has loaded. */
export interface Service {
  store: Store;
  upkeep: Upkeep;
}

export interface Call extends Service {
  request: Request;
  response: Response;
}

/** Returns the JSON to answer with, or nothing if it has answered by itself. It names its volume in `locals.volume`. */
export type Route = (call: Call) => Promise<object | undefined>;

/** A route that takes a JSON body. */
export function route<T extends object>(
  check: Check<T>,
  handle: (body: T, call: Call) => Promise<object | undefined> | object,
): Route {
  return async (call) => {
    const body = check(await readJson(call.request));
    const { Name, name } = body as { Name?: unknown; name?: unknown };
    call.response.locals.volume = Name ?? name;
    return handle(body, call);
  };
}

/** The answer of a route that has nothing to say. */
export async function done(work: Promise<unknown>): Promise<object> {
  await work;
  return {};
}
