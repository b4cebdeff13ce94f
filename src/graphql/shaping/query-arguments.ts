/** For callers that pass a query's arguments in code, under the names that they have without `schema.rename`. */

import type { GraphQLArgument } from 'graphql';
import type { TypeRefs } from '../type-refs.js';
import { type ArgumentsTranslator, argumentsTranslators } from './declared-arguments.js';
import { giveWay } from './give-way.js';
import { renameSchema } from './rename-schema.js';

export interface FieldArguments {
  /** A site's attribute has its plain name here, even if it is declared with a marker. */
  readonly definitions: readonly GraphQLArgument[];
  readonly toDeclared: ArgumentsTranslator;
}

/** Builds the schema of `refs`, and returns a function that gives the arguments of a field of `Query`. */
export function queryArguments({ builder, model, names }: TypeRefs): (field: string) => FieldArguments {
  const schema = builder.toSchema();
  giveWay({ schema, model, names, extension: undefined });
  const declared = schema.getQueryType()?.toConfig().fields;
  const renamed = renameSchema(schema, names).getQueryType()?.getFields();
  const translatorFor = argumentsTranslators(schema, names);
  return (field) => ({
    definitions: renamed?.[field]?.args ?? [],
    toDeclared: (declared?.[field] && translatorFor(declared[field])) ?? ((args) => args),
  });
}
