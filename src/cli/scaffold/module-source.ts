import type TypeScript from 'typescript';
import { invalidOption } from '../../errors.js';
import { type Compiler, findAll, moduleDecorators, namedImports, parse } from './syntax.js';

type List = TypeScript.ArrayLiteralExpression | TypeScript.ObjectLiteralExpression;

/** The source of a Nest module. Edits are insertions, so the user's layout and comments stay as they are. */
export class ModuleSource {
  private readonly lineEnd: string;

  constructor(
    private readonly ts: Compiler,
    readonly path: string,
    public text: string,
  ) {
    this.lineEnd = text.includes('\r\n') ? '\r\n' : '\n';
  }

  mentions(name: string): boolean {
    return findAll(this.file(), this.ts.isIdentifier).some(({ text }) => text === name);
  }

  /** What this file calls an export, which it imports unless it has already. */
  use(name: string, from: string): string {
    const imported = namedImports(this.ts, this.file()).find(
      (each) => (each.propertyName ?? each.name).text === name,
    );
    if (imported && !this.ts.isTypeOnlyImportDeclaration(imported)) return imported.name.text;
    if (imported?.name.text === name) throw this.refusal(`imports ${name} only as a type`);
    this.addImport(name, from);
    return name;
  }

  addImport(name: string, from: string): void {
    const paths = this.importPaths();
    // A package goes after the packages, and a file after everything.
    const after = paths.findLast(({ text }) => from.startsWith('.') || !text.startsWith('.')) ?? paths.at(-1);
    if (!after) throw this.refusal('imports nothing');
    const quote = after.getText().charAt(0);
    const semicolon = after.parent.getText().endsWith(';') ? ';' : '';
    const statement = `import { ${name} } from ${quote}${from}${quote}${semicolon}`;
    this.insert(this.pastComment(after.parent.end), this.lineEnd + statement);
  }

  addTo(key: 'imports' | 'providers', entry: string): void {
    const { ts } = this;
    const metadata = this.metadata();
    const property = metadata.properties.findLast(
      (each) => ts.isSpreadAssignment(each) || each.name.getText().replace(/['"]/g, '') === key,
    );
    if (!property) return this.append(metadata, `${key}: [${entry}]`);
    if (ts.isShorthandPropertyAssignment(property))
      return this.insert(property.end, `: [...${key}, ${entry}]`);
    if (!ts.isPropertyAssignment(property)) throw this.refusal(`may take its ${key} from another object`);

    const list = property.initializer;
    if (ts.isArrayLiteralExpression(list)) return this.append(list, entry);
    const start = list.getStart();
    this.insert(list.end, `, ${entry}]`);
    this.insert(start, '[...');
  }

  private metadata(): TypeScript.ObjectLiteralExpression {
    const { ts } = this;
    const calls = moduleDecorators(ts, this.file());
    if (calls.length !== 1) throw this.refusal(`has ${calls.length} @Module classes`);
    const [metadata] = calls[0]?.arguments ?? [];
    if (metadata && ts.isObjectLiteralExpression(metadata)) return metadata;
    throw this.refusal('does not pass @Module an object written in place');
  }

  private append(list: List, entry: string): void {
    const items = 'elements' in list ? list.elements : list.properties;
    const last = items.at(-1);
    if (!last) return this.insert(items.pos, 'elements' in list ? entry : ` ${entry} `);
    const indent = /\n([ \t]*)$/.exec(this.text.slice(last.pos, last.getStart()))?.[1];
    if (indent === undefined) return this.insert(last.end, `, ${entry}`);
    const comma = items.hasTrailingComma ? ',' : '';
    this.insert(this.pastComment(items.end), this.lineEnd + indent + entry + comma);
    if (!comma) this.insert(last.end, ',');
  }

  /** A comment at the end of a line stays with that line. */
  private pastComment(position: number): number {
    return position + (/^[ \t]*\/\/.*/.exec(this.text.slice(position))?.[0].length ?? 0);
  }

  private importPaths(): TypeScript.StringLiteral[] {
    return this.file()
      .statements.filter(this.ts.isImportDeclaration)
      .map(({ moduleSpecifier }) => moduleSpecifier)
      .filter(this.ts.isStringLiteral);
  }

  private file(): TypeScript.SourceFile {
    return parse(this.ts, this.path, this.text);
  }

  private insert(position: number, text: string): void {
    this.text = this.text.slice(0, position) + text + this.text.slice(position);
  }

  private refusal(problem: string): Error {
    return invalidOption(
      `${this.path} ${problem}, so the handler cannot be registered there. ` +
        'Name another file with --module, or pass --skip-import and add it to "providers" yourself.',
    );
  }
}
