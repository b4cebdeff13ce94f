/** The example operations that GraphiQL opens with, built around entries of the served directory. */

import type { Graph } from '../graph/graph.js';
import { searchResultSource } from '../graph/paging/result-source.js';
import { resolveSearchBases } from '../graph/search-bases.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { ALWAYS, and, type Filter, NEVER, present } from '../ldap/filter.js';
import type { AttributeType } from '../ldap/subschema.js';
import { attributesAllowedBy } from '../model/allowed-attributes.js';

export interface Example {
  readonly name: string;
  readonly query: string;
}

export interface ExampleOptions {
  readonly callerDn: Dn | undefined;
  /** Whether the directory is LDIF, whose changes end with the process. */
  readonly isInMemory: boolean;
  /** Whether a subscription is allowed, and could get an event. */
  readonly canSubscribe: boolean;
  canWrite(dn: Dn, type: AttributeType): Promise<boolean>;
}

export async function examplesFor(graph: Graph, options: ExampleOptions): Promise<Example[]> {
  const { model } = graph;
  const findAny = async (typeName: string, filter: Filter): Promise<Entry | undefined> => {
    const query = {
      searchBases: resolveSearchBases(model),
      filter: and([model.classes.filterFor(typeName), filter]),
    };
    return (await searchResultSource(graph, query).firstPage(1)).entries[0];
  };
  const hasAttribute = (name: string): Filter => (model.catalog.attribute(name) ? present(name) : NEVER);
  const [person, group] = await Promise.all([
    findAny('Person', hasAttribute('manager')).then((found) => found ?? findAny('Person', ALWAYS)),
    findAny('Group', hasAttribute('member')).then((found) => found ?? findAny('Group', ALWAYS)),
  ]);
  const first = Math.min(10, graph.limits.pageSize);
  const editable = await findEditablePerson(graph, person, options);
  return [
    ...(person ? [personCard(person), typeAhead(person, first)] : []),
    ...(group ? [groupMembers(group, first)] : []),
    ...(person ? [firstPage(first)] : []),
    directoryOverview(first),
    ...(editable ? [setDescription(editable, options)] : []),
    ...(options.canSubscribe ? [changes()] : []),
  ];
}

/**
 * A person whose description the caller may set. Running an example must lose nobody's data, so on a server that is
 * only the caller, and only if they have no description.
 */
async function findEditablePerson(
  graph: Graph,
  examplePerson: Entry | undefined,
  options: ExampleOptions,
): Promise<Entry | undefined> {
  const { callerDn, isInMemory } = options;
  const { catalog, classes, subschema } = graph.model;
  const type = catalog.attribute('description');
  if (!type) return undefined;
  for (const entry of [isInMemory ? examplePerson : undefined, callerDn && (await graph.entry(callerDn))]) {
    if (!entry || !classes.is(entry, 'Person') || !(await options.canWrite(entry.dn, type))) continue;
    // `updatePerson` refuses to replace several values by one.
    const isReplaceable = (await graph.values(entry, type)).length <= (isInMemory ? 1 : 0);
    if (isReplaceable && attributesAllowedBy(entry.texts('objectclass'), subschema).has(type)) return entry;
  }
  return undefined;
}

/** A JSON string is also a valid GraphQL string literal. */
const literal = JSON.stringify;

function example(name: string, comment: string, fields: string, operation = 'query'): Example {
  return { name, query: `# ${comment}\n${operation} ${name} {${fields}\n}\n` };
}

function personCard(person: Entry): Example {
  return example(
    'Person',
    'DNs are links. Ctrl-Enter runs this.',
    `
  person(dn: ${literal(person.dn.text)}) {
    cn
    title
    mail
    manager {
      cn
      manager {
        cn
      }
    }
    directReports {
      cn
    }
    memberOf(nested: true) {
      cn
    }
  }`,
  );
}

function typeAhead(person: Entry, first: number): Example {
  const typed = /^\S{1,3}/u.exec(person.texts('cn')[0] ?? '')?.[0] ?? 'a';
  return example(
    'TypeAhead',
    'Matches the start of a name or address.',
    `
  people(text: ${literal(typed)}, first: ${first}) {
    nodes {
      cn
      username
      mail
      photoUrl
    }
  }`,
  );
}

function groupMembers(group: Entry, first: number): Example {
  return example(
    'Group',
    'Everyone in it, at any depth.',
    `
  group(dn: ${literal(group.dn.text)}) {
    cn
    description
    people(nested: true, first: ${first}) {
      nodes {
        cn
        manager {
          cn
        }
      }
    }
  }`,
  );
}

function firstPage(first: number): Example {
  return example(
    'Search',
    'Next page: pass endCursor as "after".',
    `
  people(where: { disabled: false, mail: { present: true } }, first: ${first}) {
    nodes {
      cn
      mail
    }
    pageInfo {
      hasNextPage
      endCursor
    }
  }`,
  );
}

function directoryOverview(first: number): Example {
  return example(
    'Directory',
    'The server, and the top of its tree.',
    `
  directory {
    vendor
    baseDns
  }
  search(scope: ONE, first: ${first}) {
    nodes {
      __typename
      dn
    }
  }`,
  );
}

function setDescription(person: Entry, { isInMemory }: ExampleOptions): Example {
  return example(
    'Update',
    isInMemory ? 'Changes last until the gateway stops.' : 'This changes your entry on the server.',
    `
  updatePerson(
    dn: ${literal(person.dn.text)}
    input: { description: "Written from GraphiQL" }
  ) {
    cn
    description
    modifiedAt
    version
  }`,
    'mutation',
  );
}

function changes(): Example {
  return example(
    'Changes',
    'Run it, then write from another window.',
    `
  entryChanged {
    kind
    dn
    entry {
      modifiedAt
    }
  }`,
    'subscription',
  );
}
