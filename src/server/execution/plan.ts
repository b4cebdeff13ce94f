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
  isAbstractType,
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
import { type StoredText, storedTextOf } from '../../graphql/resolver.js';
import {
  type ArgumentCoercer,
  argumentCoercer,
  type VariableCoercer,
  variableCoercer,
  type Variables,
} from './inputs.js';
import { Literal } from './json.js';

/** An output type, taken apart. Exactly one of the last four is set: all have one layout, which V8 reads fastest. */
export interface Shape {
  readonly required: boolean;
  readonly typeTakesInfo: boolean;
  readonly item: Shape | undefined;
  readonly leaf: GraphQLLeafType | undefined;
  readonly object: GraphQLObjectType | undefined;
  readonly abstract: GraphQLAbstractType | undefined;
}

export interface PlannedField {
  /** Its name in the response. */
  readonly key: string;
  /** The JSON between the value before it, or what comes before its object, and its own. */
  readonly lead: Literal;
  readonly nodes: readonly [FieldNode, ...FieldNode[]];
  readonly parentType: GraphQLObjectType;
  readonly definition: GraphQLField<unknown, unknown>;
  readonly resolve: GraphQLFieldResolver<unknown, unknown>;
  readonly stored: StoredText | undefined;
  /** Absent if it takes none. */
  readonly coerceArguments: ArgumentCoercer | undefined;
  readonly takesInfo: boolean;
  readonly shape: Shape;
  /** What is selected of its value, for each type that one has had. */
  readonly selections: Map<string, PlannedField[]>;
  /** The one of those that was last needed, as the next value nearly always has the same type. */
  lastType: string;
  lastSelection: PlannedField[] | undefined;
}

/** About 20 MB. Past it every plan is dropped, and those in use are soon made again. */
const MOST_FIELDS = 40_000;

/** Few functions want the `info` that is their parameter at `position`. One that names no parameter might. */
function takesInfo(parameters: number, position: number): boolean {
  return parameters === 0 || parameters >= position;
}

function shapeOf(type: GraphQLOutputType): Shape {
  const required = isNonNullType(type);
  const inner = isNonNullType(type) ? type.ofType : type;
  const abstract = isAbstractType(inner) ? inner : undefined;
  return {
    required,
    typeTakesInfo: takesInfo(abstract?.resolveType?.length ?? 1, 3),
    item: isListType(inner) ? shapeOf(inner.ofType) : undefined,
    leaf: isLeafType(inner) ? inner : undefined,
    object: isObjectType(inner) ? inner : undefined,
    abstract,
  };
}

/** The plans of one operation: one for each way that its variables set `@skip` and `@include`. */
export class Plan {
  readonly fragments: Record<string, FragmentDefinitionNode> = Object.create(null) as never;
  readonly coerceVariables: VariableCoercer;
  private readonly switches = new Set<string>();
  private readonly roots = new Map<string, PlannedField[]>();

  constructor(
    readonly schema: GraphQLSchema,
    document: DocumentNode,
    readonly operation: OperationDefinitionNode,
    private readonly onGrowth: (fields: number) => void,
  ) {
    this.coerceVariables = variableCoercer(schema, operation.variableDefinitions ?? []);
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
    return [...collected].map(([key, fieldNodes], index) => {
      const nodes = fieldNodes as PlannedField['nodes'];
      // The document is valid, so the field exists.
      const definition = getFieldDef(this.schema, parentType, nodes[0]) as PlannedField['definition'];
      const { resolve = defaultFieldResolver, type } = definition;
      return {
        key,
        lead: new Literal(`${index === 0 ? '{' : ','}"${key}":`),
        nodes,
        parentType,
        definition,
        resolve,
        stored: storedTextOf(definition),
        coerceArguments: definition.args.length > 0 ? argumentCoercer(definition, nodes[0]) : undefined,
        takesInfo: takesInfo(resolve.length, 4),
        shape: shapeOf(type),
        selections: new Map(),
        lastType: '',
        lastSelection: undefined,
      };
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
