import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isEphemeral } from '../../protocol/names.js';
import type { Names } from './names.js';

export const PACKAGE_ROOT = fileURLToPath(new URL('../../..', import.meta.url));

/** Contents by path. */
export type Files = Map<string, string | Buffer>;

/** What differs from project to project in the files of a handler. */
export interface Style {
  runner: 'vitest' | 'jest' | 'node-test';
  /** How the path of a relative import ends. */
  extension: '.js' | '.ts' | '';
  /** Whether Jest's functions are imported, rather than taken as globals. */
  importsJest?: boolean;
  /** Whether each export states its type, as `isolatedDeclarations` demands. */
  writesTypes?: boolean;
}

function fill(text: string, values: Record<string, string>): string {
  return text.replace(/\{\{(\w+)\}\}/g, (placeholder, key: string) => {
    if (values[key] === undefined) throw new Error(`A template asks for ${placeholder}, which has no value.`);
    return values[key];
  });
}

/**
 * Fills in the `{{placeholders}}` in the paths and contents of a folder of templates/. A path loses its
 * `.tmpl`, and `dot-` becomes a dot, because npm leaves .gitignore out of a package.
 */
export function render(template: string, target: string, values: Record<string, string>): Files {
  const root = join(PACKAGE_ROOT, 'templates', template);
  const paths = readdirSync(root, { recursive: true, encoding: 'utf8' })
    .filter((path) => statSync(join(root, path)).isFile())
    .sort();
  return new Map(
    paths.map((path) => [
      join(target, fill(path.replace(/\.tmpl$/, '').replace(/^dot-/, '.'), values)),
      fill(readFileSync(join(root, path), 'utf8'), values),
    ]),
  );
}

/** A handler, its schema and its test, in a folder of their own under `sourceRoot`. */
export function renderHandler(sourceRoot: string, names: Names, style: Style): Files {
  const target = join(sourceRoot, names.name);
  const invalidOutcome = isEphemeral(names.channel) ? 'dropped' : 'deadLettered';
  const typed = (text: string): string => (style.writesTypes ? text : '');
  const values = {
    ...names,
    extension: style.extension,
    invalidOutcome,
    jestImport: style.importsJest
      ? "import { afterEach, beforeEach, expect, test } from '@jest/globals';\n"
      : '',
    topicImport: typed(', type Topic'),
    topicType: typed(': Topic<z.ZodObject<{ id: z.ZodString }>>'),
    returnType: typed(': void'),
  };
  return new Map([...render('handler', target, values), ...render(style.runner, target, values)]);
}

/** Throws rather than overwrite. */
export function writeNew(files: Files): void {
  for (const [path, content] of files) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content, { flag: 'wx' });
  }
}
