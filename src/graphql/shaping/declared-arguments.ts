/** Turns the public names of input fields back into the declared ones, which resolvers and cursors use. */

import { getNamedType, type GraphQLFieldConfig, type GraphQLSchema, isInputObjectType } from 'graphql';
import { ownTypesOf } from './declared-schema.js';
import type { PublicNames } from './public-names.js';

export type ArgumentsTranslator = (args: object) => object;

/** By public name: the declared name of each field of an input, and its own fields if they need translating. */
type InputFields = Map<string, { readonly name: string; readonly fields: InputFields | undefined }>;

/** Returns a function that gives a field's translator, or undefined if none of its inputs has a renamed field. */
export function argumentsTranslators(
  schema: GraphQLSchema,
  names: PublicNames,
): (field: GraphQLFieldConfig<unknown, unknown>) => ArgumentsTranslator | undefined {
  const affected = affectedInputs(schema, names);
  return ({ args = {} }) => {
    const inputs = Object.entries(args).flatMap(([name, { type }]) => {
      const fields = affected.get(getNamedType(type).name);
      return fields ? [{ name, fields }] : [];
    });
    if (inputs.length === 0) return undefined;
    return (given) => {
      let translated = given as Readonly<Record<string, unknown>>;
      for (const { name, fields } of inputs) {
        if (translated[name]) translated = { ...translated, [name]: translate(translated[name], fields) };
      }
      return translated;
    };
  };
}

/** The input types that have a renamed field, or lead to one that does. */
function affectedInputs(schema: GraphQLSchema, names: PublicNames): Map<string, InputFields> {
  const inputs = ownTypesOf(schema)
    .filter(isInputObjectType)
    .map((type) => ({
      typeName: type.name,
      fields: Object.values(type.getFields())
        .filter(({ name }) => !names.isOmitted(type.name, name))
        .map(({ name, type: of }) => ({
          name,
          publicName: names.of(type.name, name),
          of: getNamedType(of).name,
        })),
    }));
  const affected = new Map<string, InputFields>();
  for (let size = -1; size < affected.size;) {
    size = affected.size;
    for (const { typeName, fields } of inputs) {
      if (fields.some(({ name, publicName, of }) => name !== publicName || affected.has(of)))
        affected.set(typeName, new Map());
    }
  }
  for (const { typeName, fields } of inputs) {
    for (const { name, publicName, of } of fields)
      affected.get(typeName)?.set(publicName, { name, fields: affected.get(of) });
  }
  return affected;
}

function translate(value: unknown, fields: InputFields | undefined): unknown {
  if (!fields || value === null || value === undefined) return value;
  if (Array.isArray(value)) return value.map((item) => translate(item, fields));
  const translated: Record<string, unknown> = {};
  for (const [publicName, inner] of Object.entries(value)) {
    const field = fields.get(publicName);
    if (field) translated[field.name] = translate(inner, field.fields);
  }
  return translated;
}
