/** A field or a condition that an entry type lacks may be for an attribute that is newer than the gateway's schema. */
import { GraphQLError, type GraphQLSchema, isInterfaceType, isObjectType } from 'graphql';
import { declaredNameOf } from '../../graphql/shaping/declared-names.js';
import { RELOAD_HINT } from '../../model/attribute-catalog.js';

/** The messages of graphql-js's FieldsOnCorrectTypeRule and ValuesOfCorrectTypeRule. */
const UNKNOWN_FIELD =
  /^(?:Cannot query field "\w+" on type "(\w+)"|Field "\w+" is not defined by type "(\w+)Where")/;

export function withReloadHint(error: GraphQLError, schema: GraphQLSchema): GraphQLError {
  const [, outputType, conditionType] = UNKNOWN_FIELD.exec(error.message) ?? [];
  const type = schema.getType(outputType ?? conditionType ?? '');
  const isEntryType =
    (isObjectType(type) || isInterfaceType(type)) &&
    [type, ...type.getInterfaces()].some((each) => declaredNameOf(each) === 'Entry');
  // With this suggestion, the gateway has the field, on another type.
  if (!isEntryType || error.message.includes('inline fragment')) return error;
  return new GraphQLError(`${error.message} ${RELOAD_HINT}`, { nodes: error.nodes });
}
