import { readdirSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import type TypeScript from 'typescript';
import { byteOrderMark } from '../../formats/text.js';
import { callsOf, type Compiler, moduleDecorators, parse } from './syntax.js';

const SOURCE = /(?<![.-](spec|test|d))\.[cm]?ts$/;
const FOR_ROOT = /^QueueReaderModule\.forRoot(Async)?$/;
const BOOT = /^(runQueueReader|NestFactory\.create\w*|CommandFactory\.(run|create)\w*)$/;

/** The TypeScript files in a folder, without its tests. */
export function sourcesIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory())
      return /^\.|^(node_modules|__tests__|__mocks__)$/.test(entry.name) ? [] : sourcesIn(path);
    return entry.isFile() && SOURCE.test(entry.name) ? [path] : [];
  });
}

/** A project's code, read with its own TypeScript. Paths are real ones, without links. */
export class Sources {
  /** The files of the project itself. */
  readonly paths: string[];
  /** The entry file of each application, with the files that it loads, in any package of the workspace. */
  readonly applications: Map<string, Set<string>>;
  private readonly parsed = new Map<string, TypeScript.SourceFile>();
  private readonly imports = new Map<string, string[]>();

  constructor(
    readonly ts: Compiler,
    private readonly options: TypeScript.CompilerOptions,
    folder: string,
  ) {
    this.paths = sourcesIn(folder);
    // The call that boots may be in a helper, so an entry is a file that nothing imports and that leads to one.
    const imported = new Set(this.paths.flatMap((path) => this.importsOf(path)));
    const roots = this.paths
      .filter((path) => !imported.has(path))
      .map((path) => [path, this.loadedBy(path)] as const);
    const booting = new Set(
      [...this.parsed].filter(([, file]) => callsOf(ts, file, BOOT).length > 0).map(([path]) => path),
    );
    this.applications = new Map(roots.filter(([, files]) => [...booting].some((path) => files.has(path))));
  }

  file(path: string): TypeScript.SourceFile {
    let file = this.parsed.get(path);
    if (!file) {
      const bytes = readFileSync(path);
      file = parse(this.ts, path, new TextDecoder(byteOrderMark(bytes)?.encoding).decode(bytes));
      this.parsed.set(path, file);
    }
    return file;
  }

  readonly callsForRoot = (path: string): boolean => callsOf(this.ts, this.file(path), FOR_ROOT).length > 0;

  readonly isModule = (path: string): boolean => moduleDecorators(this.ts, this.file(path)).length > 0;

  /** The sources that it imports, also through the `paths` of tsconfig.json and the links of a workspace. */
  importsOf(path: string): string[] {
    let found = this.imports.get(path);
    if (!found) {
      const { ts, options } = this;
      found = ts.preProcessFile(this.file(path).text, true, true).importedFiles.flatMap(({ fileName }) => {
        const resolved = ts.resolveModuleName(fileName, path, options, ts.sys).resolvedModule
          ?.resolvedFileName;
        const real = resolved && realpathSync(resolved);
        return real && SOURCE.test(real) && !/[/\\]node_modules[/\\]/.test(real) ? [real] : [];
      });
      this.imports.set(path, found);
    }
    return found;
  }

  loadedBy(entry: string): Set<string> {
    const loaded = new Set([entry]);
    for (const path of loaded) for (const imported of this.importsOf(path)) loaded.add(imported);
    return loaded;
  }
}
