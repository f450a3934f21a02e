import { existsSync, realpathSync, statSync, writeFileSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import type TypeScript from 'typescript';
import { invalidOption } from '../../errors.js';
import { readManifest } from '../project.js';
import { shellWord } from '../shell-word.js';
import { findReader } from './find-reader.js';
import type { ModuleSource } from './module-source.js';
import { wordsOf, type Names } from './names.js';
import { encodeLike, findModule, importPath, openModule, setUpOf } from './register.js';
import { loadCompiler, readConfig, styleOf } from './settings.js';
import { Sources } from './sources.js';
import { renderHandler, writeNew } from './templates.js';
import { findPlace, type Place } from './workspace.js';

export interface Placement {
  project?: string;
  module?: string;
  skipImport?: boolean;
}

interface Code {
  sources: Sources;
  config: TypeScript.ParsedCommandLine | undefined;
}

const shown = (file: string): string => relative(realpathSync('.'), file);

/** Adds a handler to the project around the working folder, or throws having written nothing. Gives a report. */
export function addHandler(names: Names, placement: Placement): string[] {
  const named = placement.module === undefined ? undefined : realModule(placement.module);
  const place = findPlace(placement.project, named);
  const code = readCode(place, placement);
  const path =
    code && !placement.skipImport ? (named ?? findModule(code.sources, place.project.name)) : undefined;
  const module = code && path !== undefined ? openModule(code.sources.ts, path) : undefined;

  const style = styleOf(
    place,
    code && {
      ts: code.sources.ts,
      options: code.config?.options ?? {},
      files: [...(path === undefined ? [] : [path]), ...code.sources.paths].map((each) =>
        code.sources.file(each),
      ),
    },
  );
  const files = renderHandler(place.parent, names, style);
  const taken = [...files.keys()].find((file) => existsSync(file));
  if (taken) throw invalidOption(`${shown(taken)} already exists. Choose another name.`);
  const twin = code && findReader(code.sources, names);
  if (twin) {
    throw invalidOption(
      `${shown(twin)} already reads ${names.topic}/${names.channel}. Choose another --channel.`,
    );
  }
  if (module?.mentions(names.Handler)) {
    throw invalidOption(`${shown(module.path)} already uses the name ${names.Handler}. Choose another name.`);
  }

  const stem = join(place.parent, names.name, `${names.name}.handler`);
  const notes =
    code && module
      ? setUp(module, code.sources, place, names)
      : [`Add ${names.Handler} to the "providers" of a module.`];
  module?.addTo('providers', names.Handler);
  module?.addImport(names.Handler, importPath(module.path, stem + style.extension));
  if (place.projects.length > 1 && placement.project === undefined) {
    notes.push(
      `That is in ${place.project.name ?? 'the default project'}. To choose another, give --project.`,
    );
  }
  const missing = ['queuereader', 'zod'].filter((name) => !place.dependencies.has(name));
  if (missing.length > 0) notes.push(`Install ${missing.join(' and ')}, which the handler imports.`);
  notes.push(...missingSettings(code?.config));

  writeNew(files);
  if (module) writeFileSync(module.path, encodeLike(module.path, module.text));
  if (style.runner === 'node-test') {
    notes.push(
      `Run its test after a build: node --test ${shellWord(shown(compiledPath(`${stem}.test.ts`, place, code)))}`,
    );
  }
  return [
    ...[...files.keys()].map((file) => `Wrote ${shown(file)}`),
    ...(module ? [`Registered ${names.Handler} in ${shown(module.path)}`] : []),
    ...notes,
  ];
}

function realModule(path: string): string {
  if (statSync(path, { throwIfNoEntry: false })?.isFile()) return realpathSync(path);
  throw invalidOption(`There is no file ${path}. Give --module the path of a Nest module.`);
}

/** With --skip-import, a project whose TypeScript can't be used still gets its files. */
function readCode(place: Place, { skipImport }: Placement): Code | undefined {
  let ts;
  try {
    ts = loadCompiler(place.packageRoot);
  } catch (error) {
    if (skipImport) return undefined;
    throw error;
  }
  const config = readConfig(ts, place);
  return { sources: new Sources(ts, config?.options ?? {}, place.project.sourceRoot), config };
}

/** Adds `QueueReaderModule.forRoot` to the module if its application lacks it. Gives what is left for the user to do. */
function setUp(module: ModuleSource, sources: Sources, place: Place, names: Names): string[] {
  const { isLoaded, forRoot } = setUpOf(sources, module.path, place);
  const notes = isLoaded
    ? []
    : [
        `The handler will not run yet: the application does not import ${shown(module.path)}. Add that module to its "imports".`,
      ];
  if (forRoot === 'present') return notes;
  if (forRoot === 'elsewhere') {
    return [
      ...notes,
      'The application must import QueueReaderModule.forRoot once, by itself or through a library.',
    ];
  }
  const { project, packageRoot } = place;
  const title = project.name ?? readManifest(packageRoot).name ?? basename(packageRoot);
  const service =
    wordsOf(title.replace(/[^\w.]/g, '-'))
      .join('-')
      .slice(0, 64) || names.name;
  module.addTo(
    'imports',
    `${module.use('QueueReaderModule', 'queuereader')}.forRoot({ name: '${service}' })`,
  );
  return [
    ...notes,
    'Call app.enableShutdownHooks() where the app starts, so that its readers drain on SIGTERM.',
    'Import QueueReaderTestingModule, from queuereader/testing, in each test that boots this module. ' +
      'Without it, the test reads real messages.',
  ];
}

function missingSettings(config: Code['config']): string[] {
  if (!config) return [];
  const { options } = config;
  const missing = (['experimentalDecorators', 'emitDecoratorMetadata'] as const).filter(
    (name) => !options[name],
  );
  if (missing.length === 0) return [];
  const settings = missing.map((name) => `"${name}": true`).join(' and ');
  return [`Set ${settings} in the compilerOptions of ${shown(options.configFilePath as string)}.`];
}

/** Where the build puts a source, once that exists. */
function compiledPath(source: string, place: Place, code: Code | undefined): string {
  const ts = code?.sources.ts;
  const config = ts && readConfig(ts, place);
  const listed = config?.fileNames.find((name) => relative(name, source) === '');
  const output =
    ts &&
    config &&
    listed &&
    ts.getOutputFileNames(config, listed, false).find((name) => name.endsWith('.js'));
  return (
    output || join(place.packageRoot, 'dist', relative(place.project.sourceRoot, source)).replace(/ts$/, 'js')
  );
}
