import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { invalidOption } from '../../errors.js';
import { findProject } from '../project.js';

const USUAL_FILES = ['dist/app.module.js', 'dist/src/app.module.js'];

/** The compiled file of the root module. */
export function findModule(given: string | undefined): string {
  const project = given === undefined ? findProject('.', 'package.json') : '';
  const candidates = given === undefined ? USUAL_FILES.map((file) => join(project, file)) : [resolve(given)];
  const file = candidates.find((path) => existsSync(path) && /\.[cm]?js$/.test(path));
  if (file) return file;
  throw invalidOption(
    `There is no compiled module at ${candidates[0]}. Build the service, or name its root module's JavaScript file.`,
  );
}
