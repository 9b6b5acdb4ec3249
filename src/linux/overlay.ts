import type { MountSpec } from './mount.js';

export interface OverlayLayers {
  /** The topmost first. */
  lower: string[];
  upper: string;
  work: string;
  /** The SELinux label that every file shows. Labelling them one by one would copy each up. */
  label?: string;
}

/**
 * Describes an overlay mount. Kernels differ in their defaults, so each feature is spelled out:
 * `redirect_dir` lets directories of a lower layer be renamed, and the rest would tie the upper to lower inodes.
 */
export function overlayMount(source: string, layers: OverlayLayers, { redirectDir = true } = {}): MountSpec {
  const options = [
    `lowerdir=${layers.lower.map(escapePath).join(':')}`,
    `upperdir=${escapePath(layers.upper)}`,
    `workdir=${escapePath(layers.work)}`,
    `redirect_dir=${redirectDir ? 'on' : 'off'}`,
    'index=off,metacopy=off,xino=off',
    ...(layers.label === undefined ? [] : [`context="${layers.label}"`]),
  ];
  return { source, type: 'overlay', data: options.join(',') };
}

export function escapePath(path: string): string {
  return path.replace(/[\\,:]/g, '\\$&');
}
