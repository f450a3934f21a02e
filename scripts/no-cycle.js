// An ESLint rule against import cycles. Unlike that of eslint-plugin-import-x, it follows imports of types too.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

const imports = new Map();

function fileOf(importer, specifier) {
  if (!specifier.startsWith('.')) return undefined;
  const stem = resolve(dirname(importer), specifier).replace(/\.js$/, '');
  return [`${stem}.ts`, `${stem}.tsx`].find((file) => existsSync(file));
}

function importsOf(file) {
  if (!imports.has(file)) {
    const { statements } = ts.createSourceFile(file, readFileSync(file, 'utf8'), ts.ScriptTarget.Latest);
    imports.set(
      file,
      statements.flatMap(
        ({ moduleSpecifier }) => (moduleSpecifier && fileOf(file, moduleSpecifier.text)) ?? [],
      ),
    );
  }
  return imports.get(file);
}

/** The shortest chain of imports from one file to another. */
function chain(from, to) {
  const chains = new Map([[from, [from]]]);
  for (const [file, path] of chains) {
    if (file === to) return path;
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...path, next]);
  }
  return undefined;
}

export const noCycle = {
  create(context) {
    const check = ({ source }) => {
      const target = source && fileOf(context.filename, source.value);
      const cycle = target && chain(target, context.filename);
      if (!cycle) return;
      const names = cycle.map((file) => relative(context.cwd, file));
      context.report({ node: source, message: `An import cycle: ${names.join(' > ')}` });
    };
    return { ImportDeclaration: check, ExportNamedDeclaration: check, ExportAllDeclaration: check };
  },
};
