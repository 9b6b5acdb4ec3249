import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../common/errors.js';
import { runTool, type Tool } from '../../linux/tools.js';
import { RUN_DIRECTORY } from '../state.js';

export const RUNC: Tool = { program: 'runc', package: 'runc' };
export const RUNC_ROOT = join(RUN_DIRECTORY, 'runc');

/** runc's output, or nothing if it refuses, as it does for a container that is not running. */
export function tryRunc(...args: string[]): Promise<string | undefined> {
  return runc(...args).catch(ignoring('FAILED'));
}

/** runc compares the process's start time too, so a pid that was used again does not count. */
export async function isAlive(id: string): Promise<boolean> {
  if (!existsSync(join(RUNC_ROOT, id, 'state.json'))) return false;
  const { status } = JSON.parse(await runc('state', id)) as { status: string };
  return status === 'running' || status === 'paused';
}

/** Ends whatever runc still has of a container. After an orderly exit that is nothing. */
export async function deleteFromRunc(id: string): Promise<void> {
  if (existsSync(join(RUNC_ROOT, id))) await runc('delete', '--force', id);
}

function runc(...args: string[]): Promise<string> {
  return runTool(RUNC, ['--root', RUNC_ROOT, ...args]);
}
