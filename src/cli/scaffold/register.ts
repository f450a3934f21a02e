// Finds the module that a new handler belongs in, and works out its new contents.
import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, relative, sep } from 'node:path';
import { invalidOption, messageOf } from '../../errors.js';
import { byteOrderMark, decodeText } from '../../formats/text.js';
import { ModuleSource } from './module-source.js';
import { type Sources, sourcesIn } from './sources.js';
import type { Compiler } from './syntax.js';
import type { Place } from './workspace.js';

/** Of the modules that an application loads: the one that sets up queuereader, else the root module, else the only one. */
export function findModule(sources: Sources, project = 'app'): string {
  const all = sources.paths.filter(sources.isModule);
  const applications = [...sources.applications];
  const loaded = all.filter((path) => applications.some(([, files]) => files.has(path)));
  const modules = loaded.length > 0 ? loaded : all;
  const choices = [
    modules.filter(sources.callsForRoot),
    modules.filter((path) => basename(path) === 'app.module.ts'),
    modules.filter((path) => applications.some(([entry]) => sources.importsOf(entry).includes(path))),
    modules.filter((path) => basename(path) === `${basename(project)}.module.ts`),
    modules,
  ];
  const path = choices.find((choice) => choice.length === 1)?.[0];
  if (path !== undefined) return path;
  throw invalidOption(
    `The project has ${modules.length} Nest modules and no app.module.ts that stands out. ` +
      'Name the one to register the handler in with --module <file>.',
  );
}

interface SetUp {
  /** False if the project boots an application, and none of its applications loads the module. */
  isLoaded: boolean;
  /** `'elsewhere'` if this module is not the place for the call, and it is not known whether the application has it. */
  forRoot: 'present' | 'missing' | 'elsewhere';
}

/** Only a `forRoot` that is loaded together with the module does anything for its handlers. */
export function setUpOf(sources: Sources, module: string, { project, projects }: Place): SetUp {
  const applications = [...sources.applications.values()];
  const own = applications.filter((files) => files.has(module));
  const isLoaded = applications.length === 0 || own.length > 0;
  const known = (own.length > 0 ? own : applications).flatMap((files) => [...files]);
  const beside = [...(known.length > 0 ? known : sources.paths), ...sources.loadedBy(module)];
  if (beside.some(sources.callsForRoot)) return { isLoaded, forRoot: 'present' };
  // Where no file is seen to boot the application, nothing says which libraries it loads.
  const libraries =
    known.length > 0 ? [] : projects.filter((each) => each.isLibrary && existsSync(each.sourceRoot));
  const isElsewhere =
    project.isLibrary || libraries.some(({ sourceRoot }) => sourcesIn(sourceRoot).some(sources.callsForRoot));
  return { isLoaded, forRoot: isElsewhere ? 'elsewhere' : 'missing' };
}

export function openModule(ts: Compiler, path: string): ModuleSource {
  try {
    return new ModuleSource(ts, path, decodeText(readFileSync(path)));
  } catch (error) {
    throw invalidOption(
      `${path} cannot be edited: ${messageOf(error)}. Save it as UTF-8, or pass --skip-import.`,
    );
  }
}

/** `text` in the encoding that the file has now, with its byte-order mark. */
export function encodeLike(path: string, text: string): Buffer {
  const encoding = byteOrderMark(readFileSync(path))?.encoding;
  if (encoding === undefined) return Buffer.from(text);
  const bytes = Buffer.from(`\ufeff${text}`, encoding === 'utf-8' ? 'utf8' : 'utf16le');
  return encoding === 'utf-16be' ? bytes.swap16() : bytes;
}

export function importPath(fromFile: string, toFile: string): string {
  const path = relative(dirname(fromFile), toFile).replaceAll(sep, '/');
  return path.startsWith('../') ? path : `./${path}`;
}
