// Which of a schema's fields the messages had. A renamed field that is optional fails no message, and shows only here.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { jsonSchemaOf, type JsonSchema } from '../asyncapi/json-schema.js';

export interface MissingField {
  /** As in `items[].price`. `*` stands for any key of a record. */
  field: string;
  /** Fields that messages had in the same object, and that the schema lacks. One may be its new name. */
  unknownBeside: string[];
}

/** A field that some messages had, while the rest had another that the schema lacks. */
export interface RenamedField {
  field: string;
  to: string;
  /** How often the other was found. */
  count: number;
}

/** One place in a message, with what any branch of the schema expects there. */
interface Place {
  /** How often there was a value. */
  seen: number;
  fields: Map<string, Place>;
  /** How many branches have fields here. */
  shapes: number;
  items?: Place;
  /** The values of a record. */
  values?: Place;
  /** Each field that the schema lacks, with those of the schema that were ever beside it. */
  unknown: Map<string, { seen: number; beside: Set<string> }>;
}

const MAX_PLACES = 10_000;
const MAX_UNKNOWN = 10;
/** Two fields that never met are named only if chance would have brought them together this often. */
const MIN_EXPECTED_MEETINGS = 3;
/** Other keys may be data, such as an address, which is not to be printed. */
const FIELD_NAME = /^[\p{L}_$@][\p{L}\d_$-]{0,63}$/u;

export class FieldTally {
  private readonly root = newPlace();
  private readonly document: JsonSchema;
  private places = 0;

  /** Throws if the schema can't list its fields. */
  constructor(schema: StandardSchemaV1) {
    this.document = jsonSchemaOf(schema, '#');
    this.describe(this.root, this.document, [this.document]);
  }

  add(message: unknown): void {
    mark(this.root, message);
  }

  /** Where an object was never there, its own fields are not listed as well. */
  missing(): MissingField[] {
    return [...fieldsUnder(this.root, '')]
      .filter(({ field }) => field.seen === 0)
      .map(({ name, parent, join }) => ({
        field: join(name),
        unknownBeside: [...parent.unknown.keys()].map(join),
      }));
  }

  /** As when the messages are from before and after a change. The fields of a union's branches never meet anyway. */
  renamed(): RenamedField[] {
    return [...fieldsUnder(this.root, '')]
      .filter(({ parent }) => parent.shapes === 1)
      .flatMap(({ name, field, parent, join }) =>
        [...parent.unknown]
          .filter(([, { beside }]) => !beside.has(name))
          .filter(([, { seen }]) => (seen * field.seen) / parent.seen >= MIN_EXPECTED_MEETINGS)
          .map(([other, { seen }]) => ({ field: join(name), to: join(other), count: seen })),
      );
  }

  /** `above` holds the schemas that lead here, so that a recursive one is followed once. */
  private describe(place: Place, schema: unknown, above: unknown[]): void {
    if (!isObject(schema)) return;
    if (++this.places > MAX_PLACES)
      throw new Error(`it has over ${MAX_PLACES.toLocaleString('en-US')} parts`);
    const { $ref, properties, items, additionalProperties, anyOf, oneOf, allOf } = schema;
    const target = typeof $ref === 'string' ? this.follow($ref) : undefined;
    if (target && !above.includes(target)) this.describe(place, target, [...above, target]);
    for (const branch of [anyOf, oneOf, allOf].flat()) this.describe(place, branch, above);
    if (isObject(properties)) place.shapes += 1;
    for (const [name, field] of Object.entries(isObject(properties) ? properties : {})) {
      if (!place.fields.has(name)) place.fields.set(name, newPlace());
      this.describe(place.fields.get(name)!, field, above);
    }
    for (const item of [items].flat()) if (item) this.describe((place.items ??= newPlace()), item, above);
    if (isObject(additionalProperties) && Object.keys(additionalProperties).length > 0) {
      this.describe((place.values ??= newPlace()), additionalProperties, above);
    }
  }

  private follow(reference: string): unknown {
    const keys = reference.split('/').slice(1);
    return keys.reduce<unknown>(
      (schema, key) =>
        isObject(schema) ? schema[key.replaceAll('~1', '/').replaceAll('~0', '~')] : undefined,
      this.document,
    );
  }
}

function newPlace(): Place {
  return { seen: 0, fields: new Map(), shapes: 0, unknown: new Map() };
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function mark(place: Place, value: unknown): void {
  if (value === undefined) return;
  place.seen += 1;
  if (Array.isArray(value) && place.items) for (const item of value) mark(place.items, item);
  if (!isObject(value) || (place.fields.size === 0 && !place.values)) return;
  for (const key of Object.keys(value)) {
    const inner = place.fields.get(key) ?? place.values;
    if (inner) mark(inner, value[key]);
    else markUnknown(place, key, value);
  }
}

function markUnknown({ fields, unknown }: Place, key: string, object: object): void {
  if (!unknown.has(key) && (unknown.size >= MAX_UNKNOWN || !FIELD_NAME.test(key))) return;
  const found = unknown.get(key) ?? { seen: 0, beside: new Set<string>() };
  unknown.set(key, found);
  found.seen += 1;
  for (const name of fields.keys()) if (Object.hasOwn(object, name)) found.beside.add(name);
}

/** The schema's fields, but for those inside one that was never there. `join` gives the path of a name in `parent`. */
function* fieldsUnder(
  parent: Place,
  path: string,
): Generator<{ name: string; field: Place; parent: Place; join: (name: string) => string }> {
  const join = (name: string): string => (path === '' ? name : `${path}.${name}`);
  for (const [name, field] of parent.fields) {
    yield { name, field, parent, join };
    if (field.seen > 0) yield* fieldsUnder(field, join(name));
  }
  if (parent.items) yield* fieldsUnder(parent.items, `${path}[]`);
  if (parent.values) yield* fieldsUnder(parent.values, join('*'));
}
