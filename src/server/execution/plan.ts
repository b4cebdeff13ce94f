/**
 * What executing an operation needs to know of the schema and the document, worked out once and kept.
 *
 * A selection is planned only when a value of its type first turns up. So a one-off query pays for no more than
 * it runs, and the many types behind each interface do not multiply.
 */
import {
  defaultFieldResolver,
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  type GraphQLAbstractType,
  type GraphQLField,
  type GraphQLFieldResolver,
  type GraphQLLeafType,
  type GraphQLObjectType,
  type GraphQLOutputType,
  type GraphQLSchema,
  isLeafType,
  isListType,
  isNonNullType,
  isObjectType,
  Kind,
  type OperationDefinitionNode,
  visit,
} from 'graphql';
import { collectFields, collectSubfields } from 'graphql/execution/collectFields.js';
import { getFieldDef } from 'graphql/execution/execute.js';

export type Variables = Readonly<Record<string, unknown>>;

/** An output type, taken apart. Exactly one of the last four is set: all have one layout, which V8 reads fastest. */
export interface Shape {
  readonly required: boolean;
  readonly item: Shape | undefined;
  readonly leaf: GraphQLLeafType | undefined;
  readonly object: GraphQLObjectType | undefined;
  readonly abstract: GraphQLAbstractType | undefined;
}

export interface PlannedField {
  /** Its name in the response. */
  readonly key: string;
  readonly nodes: readonly [FieldNode, ...FieldNode[]];
  readonly parentType: GraphQLObjectType;
  readonly definition: GraphQLField<unknown, unknown>;
  readonly resolve: GraphQLFieldResolver<unknown, unknown>;
  readonly shape: Shape;
  /** What is selected of its value, for each type that one has had. */
  readonly selections: Map<string, PlannedField[]>;
}

/** About 20 MB. Past it every plan is dropped, and those in use are soon made again. */
const MOST_FIELDS = 40_000;

function shapeOf(type: GraphQLOutputType): Shape {
  const required = isNonNullType(type);
  const inner = isNonNullType(type) ? type.ofType : type;
  const shape = { required, item: undefined, leaf: undefined, object: undefined, abstract: undefined };
  if (isListType(inner)) return { ...shape, item: shapeOf(inner.ofType) };
  if (isLeafType(inner)) return { ...shape, leaf: inner };
  return isObjectType(inner) ? { ...shape, object: inner } : { ...shape, abstract: inner };
}

/** The plans of one operation: one for each way that its variables set `@skip` and `@include`. */
export class Plan {
  readonly fragments: Record<string, FragmentDefinitionNode> = Object.create(null) as never;
  private readonly switches = new Set<string>();
  private readonly roots = new Map<string, PlannedField[]>();

  constructor(
    readonly schema: GraphQLSchema,
    document: DocumentNode,
    readonly operation: OperationDefinitionNode,
    private readonly onGrowth: (fields: number) => void,
  ) {
    for (const definition of document.definitions) {
      if (definition.kind === Kind.FRAGMENT_DEFINITION) this.fragments[definition.name.value] = definition;
    }
    visit(document, {
      Directive: ({ arguments: args = [] }) => {
        for (const { value } of args) if (value.kind === Kind.VARIABLE) this.switches.add(value.name.value);
      },
    });
  }

  rootFields(variables: Variables): PlannedField[] {
    let setting = '';
    for (const name of this.switches)
      setting += variables[name] === null ? 'null' : String(variables[name] === true);
    let fields = this.roots.get(setting);
    if (!fields) {
      const { schema, fragments, operation } = this;
      const type = schema.getRootType(operation.operation) as GraphQLObjectType;
      fields = this.planned(type, collectFields(schema, fragments, variables, type, operation.selectionSet));
      this.roots.set(setting, fields);
    }
    return fields;
  }

  subfields(field: PlannedField, type: GraphQLObjectType, variables: Variables): PlannedField[] {
    const fields = this.planned(
      type,
      collectSubfields(this.schema, this.fragments, variables, type, field.nodes),
    );
    field.selections.set(type.name, fields);
    return fields;
  }

  private planned(
    parentType: GraphQLObjectType,
    collected: Map<string, readonly FieldNode[]>,
  ): PlannedField[] {
    this.onGrowth(collected.size + 1);
    return [...collected].map(([key, fieldNodes]) => {
      const nodes = fieldNodes as PlannedField['nodes'];
      // The document is valid, so the field exists.
      const definition = getFieldDef(this.schema, parentType, nodes[0]) as PlannedField['definition'];
      const { resolve = defaultFieldResolver, type } = definition;
      return { key, nodes, parentType, definition, resolve, shape: shapeOf(type), selections: new Map() };
    });
  }
}

/** A plan lasts no longer than its document, which must be valid. */
export function planner(
  schema: GraphQLSchema,
): (document: DocumentNode, operation: OperationDefinitionNode) => Plan {
  let plans = new WeakMap<OperationDefinitionNode, Plan>();
  let size = 0;
  const onGrowth = (fields: number): void => {
    size += fields;
    if (size > MOST_FIELDS) [plans, size] = [new WeakMap(), 0];
  };
  return (document, operation) => {
    let plan = plans.get(operation);
    if (!plan) plans.set(operation, (plan = new Plan(schema, document, operation, onGrowth)));
    return plan;
  };
}
