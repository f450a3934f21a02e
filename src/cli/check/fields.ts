// Which of a schema's fields the messages had. A renamed field that is optional fails no message, and shows only here.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import { jsonSchemaOf, type JsonSchema } from '../asyncapi/json-schema.js';

export interface MissingField {
  /** As in `items[].price`. `*` stands for any key of a record. */
  field: string;
  /** Fields that messages had in the same object, and that the schema lacks. One may be its new name. */
  unknownBeside: string[];
}

/** One place in a message, with what any branch of the schema expects there. */
interface Place {
  seen: boolean;
  fields: Map<string, Place>;
  items?: Place;
  /** The values of a record. */
  values?: Place;
  unknown: Set<string>;
}

const MAX_PLACES = 10_000;
const MAX_UNKNOWN = 10;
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
    return missingUnder(this.root, '');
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
  return { seen: false, fields: new Map(), unknown: new Set() };
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function mark(place: Place, value: unknown): void {
  if (value === undefined) return;
  place.seen = true;
  if (Array.isArray(value) && place.items) for (const item of value) mark(place.items, item);
  if (!isObject(value) || (place.fields.size === 0 && !place.values)) return;
  for (const key of Object.keys(value)) {
    const inner = place.fields.get(key) ?? place.values;
    if (inner) mark(inner, value[key]);
    else if (place.unknown.size < MAX_UNKNOWN && FIELD_NAME.test(key)) place.unknown.add(key);
  }
}

function missingUnder(place: Place, path: string): MissingField[] {
  const join = (name: string): string => (path === '' ? name : `${path}.${name}`);
  return [
    ...[...place.fields].flatMap(([name, field]) =>
      field.seen
        ? missingUnder(field, join(name))
        : { field: join(name), unknownBeside: [...place.unknown].map(join) },
    ),
    ...(place.items ? missingUnder(place.items, `${path}[]`) : []),
    ...(place.values ? missingUnder(place.values, join('*')) : []),
  ];
}
