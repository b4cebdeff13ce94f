/**
 * What executing an operation needs to know of the schema and the document, computed once and cached.
 *
 * A selection is planned only when a value of its type first occurs. So a one-off query pays for no more than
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
  SchemaMetaFieldDef,
  TypeMetaFieldDef,
  TypeNameMetaFieldDef,
  visit,
} from 'graphql';
import { collectFields } from './collect-fields.js';
import {
  type ArgumentCoercer,
  argumentCoercer,
  type VariableCoercer,
  variableCoercer,
  type Variables,
} from './values.js';
import { type JsonWriter, Literal } from './json-writer.js';

/** Writes a `String` field's value straight from its parent, as the field's resolver would have returned it. */
export interface DirectWriter {
  /** Returns false, having written nothing, if the resolver must be called after all. */
  write(source: unknown, out: JsonWriter): boolean;
}

/** The shortcuts that a schema allows. No result depends on them. */
export interface PlannerOptions {
  readonly directWriterFor?: (field: GraphQLField<unknown, unknown>) => DirectWriter | undefined;
  /** Custom scalars whose parsed values are immutable, so that all requests can share a parsed literal. */
  readonly immutableScalars?: readonly string[];
}

/**
 * An output type, classified once. Exactly one of the last four properties is set.
 * PERF: it is not a union, because V8 reads objects of a single layout fastest.
 */
export interface OutputTypePlan {
  readonly isNonNull: boolean;
  readonly item: OutputTypePlan | undefined;
  readonly leaf: GraphQLLeafType | undefined;
  readonly object: GraphQLObjectType | undefined;
  readonly abstract: GraphQLAbstractType | undefined;
}

/** The subfields that a field selects from values of one object type. */
export interface PlannedSelection {
  readonly type: GraphQLObjectType;
  readonly fields: readonly PlannedField[];
}

export interface PlannedField {
  /** The response key: the alias, or else the field's name. */
  readonly key: string;
  /** Written before this field's value: `{"cn":` for an object's first field, `,"cn":` for the rest. */
  readonly jsonPrefix: Literal;
  readonly nodes: readonly [FieldNode, ...FieldNode[]];
  readonly parentType: GraphQLObjectType;
  readonly definition: GraphQLField<unknown, unknown>;
  /** Shortcuts such as `directWriter` apply only while `definition.resolve` is this function. */
  readonly builtInResolve: GraphQLFieldResolver<unknown, unknown> | undefined;
  readonly directWriter: DirectWriter | undefined;
  /** Undefined if the field has no arguments. */
  readonly coerceArguments: ArgumentCoercer | undefined;
  readonly returnType: OutputTypePlan;
  /** The return type without its list and non-null wrappers. */
  readonly namedType: OutputTypePlan;
  /** By type name, for each type that a value of this field has had. */
  readonly selections: Map<unknown, PlannedSelection>;
  /** PERF: the selection that was last needed, as the next value nearly always has the same type. */
  lastSelection: PlannedSelection | undefined;
}

const META_FIELDS = new Map(
  [SchemaMetaFieldDef, TypeMetaFieldDef, TypeNameMetaFieldDef].map((field) => [field.name, field]),
);

/** About 20 MB. Past it every plan is dropped, and those in use are soon made again. */
const MAX_PLANNED_FIELDS = 40_000;

/**
 * The resolver that the field was declared with, which Pothos records. It differs from `resolve` once anything has
 * wrapped or replaced that: a Pothos plugin, the application, or `extend`, which wraps every field that it adds.
 */
function declaredResolver({ extensions }: PlannedField['definition']): PlannedField['builtInResolve'] {
  return extensions.pothosOriginalResolve as PlannedField['builtInResolve'];
}

function planOutputType(type: GraphQLOutputType): OutputTypePlan {
  const isNonNull = isNonNullType(type);
  const inner = isNonNullType(type) ? type.ofType : type;
  return {
    isNonNull,
    item: isListType(inner) ? planOutputType(inner.ofType) : undefined,
    leaf: isLeafType(inner) ? inner : undefined,
    object: isObjectType(inner) ? inner : undefined,
    abstract: isAbstractType(inner) ? inner : undefined,
  };
}

/** The plan of one operation. It has a tree of fields for each combination of its `@skip` and `@include` variables. */
export class Plan {
  readonly fragments: Record<string, FragmentDefinitionNode> = Object.create(null) as never;
  readonly coerceVariables: VariableCoercer;
  private readonly directiveVariables = new Set<string>();
  /** By the values of `directiveVariables`. */
  private readonly rootFieldsByKey = new Map<string, PlannedField[]>();

  constructor(
    readonly schema: GraphQLSchema,
    document: DocumentNode,
    readonly operation: OperationDefinitionNode,
    private readonly options: PlannerOptions,
    private readonly onGrowth: (fields: number) => void,
  ) {
    this.coerceVariables = variableCoercer(schema, operation.variableDefinitions ?? []);
    for (const definition of document.definitions) {
      if (definition.kind === Kind.FRAGMENT_DEFINITION) this.fragments[definition.name.value] = definition;
    }
    visit(document, {
      Directive: ({ arguments: args = [] }) => {
        for (const { value } of args)
          if (value.kind === Kind.VARIABLE) this.directiveVariables.add(value.name.value);
      },
    });
  }

  rootFields(variables: Variables): PlannedField[] {
    let key = '';
    for (const name of this.directiveVariables)
      key += variables[name] === null ? 'null' : String(variables[name] === true);
    let fields = this.rootFieldsByKey.get(key);
    if (!fields) {
      const { schema, operation } = this;
      const type = schema.getRootType(operation.operation) as GraphQLObjectType;
      fields = this.planFields(type, collectFields(this, [operation], type, variables));
      this.rootFieldsByKey.set(key, fields);
    }
    return fields;
  }

  subfields(field: PlannedField, type: GraphQLObjectType, variables: Variables): PlannedSelection {
    const fields = this.planFields(type, collectFields(this, field.nodes, type, variables));
    const selection = { type, fields };
    field.selections.set(type.name, selection);
    return selection;
  }

  private planFields(
    parentType: GraphQLObjectType,
    collected: Map<string, readonly FieldNode[]>,
  ): PlannedField[] {
    const { directWriterFor, immutableScalars = [] } = this.options;
    this.onGrowth(collected.size + 1);
    return [...collected].map(([key, fieldNodes], index) => {
      const nodes = fieldNodes as PlannedField['nodes'];
      // The document is valid, so the field exists.
      const name = nodes[0].name.value;
      const definition = (META_FIELDS.get(name) ??
        parentType.getFields()[name]) as PlannedField['definition'];
      const returnType = planOutputType(definition.type);
      return {
        key,
        jsonPrefix: new Literal(`${index === 0 ? '{' : ','}"${key}":`),
        nodes,
        parentType,
        definition,
        builtInResolve: declaredResolver(definition),
        directWriter: returnType.leaf === GraphQLString ? directWriterFor?.(definition) : undefined,
        coerceArguments:
          definition.args.length > 0 ? argumentCoercer(definition, nodes[0], immutableScalars) : undefined,
        returnType,
        namedType: planOutputType(getNamedType(definition.type)),
        selections: new Map(),
        lastSelection: undefined,
      };
    });
  }
}

/** Returns a function that gives an operation's cached plan. The document must be valid; the plan is freed with it. */
export function createPlanner(
  schema: GraphQLSchema,
  options: PlannerOptions = {},
): (document: DocumentNode, operation: OperationDefinitionNode) => Plan {
  let plans = new WeakMap<OperationDefinitionNode, Plan>();
  let plannedFields = 0;
  const onGrowth = (fields: number): void => {
    plannedFields += fields;
    if (plannedFields > MAX_PLANNED_FIELDS) [plans, plannedFields] = [new WeakMap(), 0];
  };
  return (document, operation) => {
    let plan = plans.get(operation);
    if (!plan) plans.set(operation, (plan = new Plan(schema, document, operation, options, onGrowth)));
    return plan;
  };
}
