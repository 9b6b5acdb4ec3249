import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** glibc loads these by name when it looks up a user or a host, so ldd does not list them. */
const LOADED_LATE = ['libnss_files.so.2', 'libnss_dns.so.2'];

/** A root filesystem that is filled with copies of this machine's files. */
export class Rootfs {
  /** The files of this machine that were copied in. */
  readonly origins = new Set<string>();
  readonly directory: string;
  readonly #libraries = new Set<string>();

  constructor(directory: string) {
    this.directory = directory;
  }

  /** Where a path of the plugin is on this machine. */
  at(path: string): string {
    return join(this.directory, path);
  }

  /** A symlink is copied as the file that it leads to. */
  addFile(from: string, to = from): void {
    mkdirSync(dirname(this.at(to)), { recursive: true });
    copyFileSync(from, this.at(to));
    this.origins.add(from);
  }

  addProgram(from: string, to: string): void {
    this.addFile(from, to);
    this.addLibrariesOf(from);
  }

  addLibrariesOf(binary: string): void {
    const { stdout, stderr, status, error } = spawnSync('ldd', [binary], { encoding: 'utf8' });
    if (error) throw error;
    // rclone's own builds need no library.
    if (/not a dynamic executable/.test(stderr + stdout) && readFileSync(binary).toString('latin1', 1, 4) === 'ELF')
      return;
    if (status !== 0) throw new Error(`${binary} is not a dynamically linked program: ${stderr || stdout}`);
    const missing = /^\s*(\S+) => not found/m.exec(stdout)?.[1];
    if (missing) throw new Error(`${binary} needs ${missing}, which is not installed`);
    for (const [, library = ''] of stdout.matchAll(/(?:^\s*|=> )(\/.*) \(0x/gm)) this.#addLibrary(library);
  }

  /** Lets the loader find libraries outside its built-in directories. */
  indexLibraries(): void {
    const directories = new Set([...this.#libraries].map(dirname));
    writeFileSync(this.at('/etc/ld.so.conf'), `${[...directories].join('\n')}\n`);
    execFileSync('ldconfig', ['-X', '-r', this.directory], {
      env: { PATH: `${process.env.PATH ?? ''}:/usr/sbin:/sbin` },
    });
  }

  #addLibrary(library: string): void {
    if (this.#libraries.has(library)) return;
    this.#libraries.add(library);
    this.addFile(library);
    if (!library.endsWith('/libc.so.6')) return;
    for (const late of LOADED_LATE.map((name) => join(dirname(library), name)).filter(existsSync)) {
      this.#addLibrary(late);
      this.addLibrariesOf(late);
    }
  }
}
