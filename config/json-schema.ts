/** The schema as editors want it, and the list of keys that follows from it. */
import { z } from 'zod';
import { fileSchema } from './schema.js';

type Json = z.core.JSONSchema.JSONSchema;

export function jsonSchema(): Json {
  const schema = z.toJSONSchema(fileSchema, { io: 'input', target: 'draft-7' });
  return { title: 'Shunt configuration', ...schema, patternProperties: { '^x-': {} } };
}

/** Stands in a key's path for any name or position. */
export const ANY = '*';

export interface Key {
  readonly path: readonly string[];
  readonly default: unknown;
}

function* keysOf(schema: unknown, path: readonly string[]): Generator<Key> {
  if (typeof schema !== 'object') return;
  const { properties = {}, additionalProperties, items, anyOf = [] } = schema as Json;
  for (const [name, property] of Object.entries(properties)) {
    yield { path: [...path, name], default: (property as Json).default };
    yield* keysOf(property, [...path, name]);
  }
  yield* keysOf(additionalProperties ?? items, [...path, ANY]);
  for (const form of anyOf) yield* keysOf(form, path);
}

let known: Key[] | undefined;

/** Every key that the file may hold. */
export function allKeys(): Key[] {
  return (known ??= [...keysOf(jsonSchema(), [])]);
}
