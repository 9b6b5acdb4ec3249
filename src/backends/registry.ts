import type { Backend } from './backend.js';
import { dir } from './dir.js';
import { hostPath } from './host-path.js';
import { kernelMount } from './kernel-mount/index.js';
import { loop } from './loop/index.js';
import { overlay } from './overlay/index.js';
import { rclone } from './rclone/index.js';
import { sshfs } from './sshfs/index.js';

/** Options are checked against a backend's own table before they reach it, so their type can be forgotten here. */
export const backends = [dir, overlay, loop, hostPath, kernelMount, sshfs, rclone] as unknown as Backend[];

/** For options that select none. */
export const defaultBackend = dir as unknown as Backend;

export function backendNamed(name: string): Backend | undefined {
  return backends.find((backend) => backend.name === name);
}
