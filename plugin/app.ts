import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { packagePath } from '#src/common/package-path.js';

interface LockFile {
  packages: Record<string, { dev?: boolean; optional?: boolean }>;
}

/** What node-gyp leaves beside an addon. */
const BUILD_LEFTOVER = /\/build\/Release\/(?![^/]+\.node$)/;
const TREE_PROGRAM = 'build/Release/tsvol-tree';

/** The npm packages that tsvol needs at run time, as paths in the checkout. */
export function runtimeModules(): string[] {
  const { packages } = JSON.parse(readFileSync(packagePath('package-lock.json'), 'utf8')) as LockFile;
  return Object.entries(packages)
    .filter(([path, { dev, optional }]) => path !== '' && !dev && (!optional || existsSync(packagePath(path))))
    .map(([path]) => path);
}

/** Copies tsvol with those packages, each of which brings its own licence. Returns the originals of its binaries. */
export function copyApp(destination: string): string[] {
  const binaries: string[] = [];
  const texts = readdirSync(packagePath('')).filter((name) => /^(README|LICEN[CS]E|docs$)/.test(name));
  for (const part of [
    'package.json',
    'bin',
    'dist',
    'build/Release/tsvol.node',
    'build/Release/sshfs-preload.node',
    TREE_PROGRAM,
    ...texts,
    ...runtimeModules(),
  ]) {
    const from = packagePath(part);
    const filter = (path: string): boolean => {
      const inside = path.slice(from.length);
      if (inside === '/node_modules' || BUILD_LEFTOVER.test(inside)) return false;
      if (path === packagePath('dist/tools')) return false;
      if (path.endsWith('.node') || part === TREE_PROGRAM) binaries.push(path);
      return true;
    };
    cpSync(from, join(destination, part), { recursive: true, dereference: true, filter });
  }
  return binaries;
}
