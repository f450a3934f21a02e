// Questions about one parsed file. Comments and strings are not code, so they never answer one.
import type TypeScript from 'typescript';

export type Compiler = typeof TypeScript;

export function parse(ts: Compiler, path: string, text: string): TypeScript.SourceFile {
  return ts.createSourceFile(path, text, ts.ScriptTarget.Latest, true);
}

export function findAll<Found extends TypeScript.Node>(
  root: TypeScript.Node,
  test: (node: TypeScript.Node) => node is Found,
): Found[] {
  const found: Found[] = [];
  const visit = (node: TypeScript.Node): void => {
    if (test(node)) found.push(node);
    node.forEachChild(visit);
  };
  visit(root);
  return found;
}

export function namedImports(ts: Compiler, file: TypeScript.SourceFile): TypeScript.ImportSpecifier[] {
  return file.statements.filter(ts.isImportDeclaration).flatMap(({ importClause }) => {
    const bindings = importClause?.namedBindings;
    return bindings && ts.isNamedImports(bindings) ? [...bindings.elements] : [];
  });
}

/** The name under which it was exported: `Module` for `Module`, `common.Module`, or `M` after `import { Module as M }`. */
export function exportedName(ts: Compiler, node: TypeScript.Node): string | undefined {
  if (ts.isPropertyAccessExpression(node)) return node.name.text;
  if (!ts.isIdentifier(node)) return undefined;
  const imported = namedImports(ts, node.getSourceFile()).find(({ name }) => name.text === node.text);
  return imported?.propertyName?.text ?? node.text;
}

/** The calls of a function, as in `Handler`, or of a class's static method, as in `NestFactory.create`. */
export function callsOf(
  ts: Compiler,
  file: TypeScript.SourceFile,
  name: RegExp,
): TypeScript.CallExpression[] {
  return findAll(file, ts.isCallExpression).filter(({ expression }) => {
    const last = exportedName(ts, expression) ?? '';
    const owner = ts.isPropertyAccessExpression(expression) && exportedName(ts, expression.expression);
    return name.test(last) || name.test(`${owner || ''}.${last}`);
  });
}

export function moduleDecorators(ts: Compiler, file: TypeScript.SourceFile): TypeScript.CallExpression[] {
  return callsOf(ts, file, /^Module$/).filter(({ parent }) => ts.isDecorator(parent));
}
