/**
 * What executing an operation needs to know of the schema and the document, worked out once and kept.
 *
 * A selection is planned only when a value of its type first turns up. So a one-off query pays for no more than
 * it runs, and the many types behind each interface do not multiply.
 */
import {
  type DocumentNode,
  type FieldNode,
  type FragmentDefinitionNode,
  getNamedType,
  type GraphQLAbstractType,
  type GraphQLField,
  type GraphQLFieldResolver,
  type GraphQLLeafType,
  type GraphQLObjectType,
  type GraphQLOutputType,
  type GraphQLSchema,
  GraphQLString,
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
import { type DirectRead, directReadOf } from '../graphql/resolver.js';
import {
  type ArgumentCoercer,
  argumentCoercer,
  type VariableCoercer,
  variableCoercer,
  type Variables,
} from './values.js';
import { Literal } from './json-writer.js';

/** An output type, taken apart. Exactly one of the last four is set: all have one layout, which V8 reads fastest. */
export interface OutputTypePlan {
  readonly required: boolean;
  readonly item: OutputTypePlan | undefined;
  readonly leaf: GraphQLLeafType | undefined;
  readonly object: GraphQLObjectType | undefined;
  readonly abstract: GraphQLAbstractType | undefined;
}

/** What a field selects of the values of one type. */
export interface AttributeList {
  readonly type: GraphQLObjectType;
  readonly fields: readonly PlannedField[];
}

export interface PlannedField {
  /** Its name in the response. */
  readonly key: string;
  /** Written before this field's value: `{"cn":` for an object's first field, `,"cn":` for the rest. */
  readonly jsonPrefix: Literal;
  readonly nodes: readonly [FieldNode, ...FieldNode[]];
  readonly parentType: GraphQLObjectType;
  readonly definition: GraphQLField<unknown, unknown>;
  /** Shortcuts such as `stored` apply only while `definition.resolve` is this function. */
  readonly builtInResolve: GraphQLFieldResolver<unknown, unknown> | undefined;
  readonly stored: DirectRead | undefined;
  /** Absent if it takes none. */
  readonly coerceArguments: ArgumentCoercer | undefined;
  readonly shape: OutputTypePlan;
  /** The shape inside any lists. */
  readonly namedType: OutputTypePlan;
  /** By type name, for each type that a value of this field has had. */
  readonly selections: Map<unknown, AttributeList>;
  /** PERF: the selection that was last needed, as the next value nearly always has the same type. */
  lastSelection: AttributeList | undefined;
}

/** About 20 MB. Past it every plan is dropped, and those in use are soon made again. */
const MAX_FIELDS = 40_000;

/**
 * The resolver that the field was declared with, which Pothos records. It differs from `resolve` once anything has
 * wrapped or replaced that: a Pothos plugin, the application, or `extend`, which wraps every field that it adds.
 */
function declaredResolver({ extensions }: PlannedField['definition']): PlannedField['builtInResolve'] {
  return extensions.pothosOriginalResolve as PlannedField['builtInResolve'];
}

function shapeOf(type: GraphQLOutputType): OutputTypePlan {
  const required = isNonNullType(type);
  const inner = isNonNullType(type) ? type.ofType : type;
  return {
    required,
    item: isListType(inner) ? shapeOf(inner.ofType) : undefined,
    leaf: isLeafType(inner) ? inner : undefined,
    object: isObjectType(inner) ? inner : undefined,
    abstract: isAbstractType(inner) ? inner : undefined,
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

  subfields(field: PlannedField, type: GraphQLObjectType, variables: Variables): AttributeList {
    const fields = this.planned(
      type,
      collectSubfields(this.schema, this.fragments, variables, type, field.nodes),
    );
    const selection = { type, fields };
    field.selections.set(type.name, selection);
    return selection;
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
      const shape = shapeOf(definition.type);
      return {
        key,
        jsonPrefix: new Literal(`${index === 0 ? '{' : ','}"${key}":`),
        nodes,
        parentType,
        definition,
        builtInResolve: declaredResolver(definition),
        stored: shape.leaf === GraphQLString ? directReadOf(definition) : undefined,
        coerceArguments: definition.args.length > 0 ? argumentCoercer(definition, nodes[0]) : undefined,
        shape,
        namedType: shapeOf(getNamedType(definition.type)),
        selections: new Map(),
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
    if (size > MAX_FIELDS) [plans, size] = [new WeakMap(), 0];
  };
  return (document, operation) => {
    let plan = plans.get(operation);
    if (!plan) plans.set(operation, (plan = new Plan(schema, document, operation, onGrowth)));
    return plan;
  };
}
