/** The queries that GraphiQL opens with, written around entries of the directory in hand. */

import type { Graph } from '../graph/graph.js';
import { searchListing } from '../graph/listing.js';
import { regionsOf } from '../graph/regions.js';
import type { Entry } from '../ldap/entry.js';
import { ALWAYS, and, type Filter, NEVER, present } from '../ldap/filter.js';

export interface Example {
  readonly name: string;
  readonly query: string;
}

export async function examplesFor(graph: Graph): Promise<Example[]> {
  const { model } = graph;
  const anyOne = async (typeName: string, filter: Filter): Promise<Entry | undefined> => {
    const query = { regions: regionsOf(model), filter: and([model.classes.filterFor(typeName), filter]) };
    return (await searchListing(graph, query).head(1)).entries[0];
  };
  const holding = (name: string): Filter => (model.vocabulary.attribute(name) ? present(name) : NEVER);
  const [person, group] = await Promise.all([
    anyOne('Person', holding('manager')).then((found) => found ?? anyOne('Person', ALWAYS)),
    anyOne('Group', holding('member')).then((found) => found ?? anyOne('Group', ALWAYS)),
  ]);
  return [
    ...(person ? [personCard(person), typeAhead(person)] : []),
    ...(group ? [groupMembers(group)] : []),
    ...(person ? [FIRST_PAGE] : []),
    THE_DIRECTORY,
  ];
}

/** JSON's escapes are GraphQL's too. */
const literal = JSON.stringify;

function example(name: string, comment: string, fields: string): Example {
  return { name, query: `# ${comment}\nquery ${name} {${fields}\n}\n` };
}

function personCard(person: Entry): Example {
  return example(
    'Person',
    'DN-valued attributes are links. Run with Ctrl-Enter; Ctrl-Space lists fields.',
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

function typeAhead(person: Entry): Example {
  const typed = /^\S{1,3}/u.exec(person.texts('cn')[0] ?? '')?.[0] ?? 'a';
  return example(
    'TypeAhead',
    'Each word must begin a name, username or mail address.',
    `
  people(text: ${literal(typed)}, first: 5) {
    nodes {
      cn
      username
      mail
      photoUrl
    }
  }`,
  );
}

function groupMembers(group: Entry): Example {
  return example(
    'Group',
    'Every kind of membership counts, through nested groups too.',
    `
  group(dn: ${literal(group.dn.text)}) {
    cn
    description
    people(nested: true, first: 10) {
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

const FIRST_PAGE = example(
  'Search',
  'Pass endCursor as "after" for the next page.',
  `
  people(where: { disabled: false, mail: { present: true } }, first: 10) {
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

const THE_DIRECTORY = example(
  'Directory',
  'The server, and the top of its tree.',
  `
  directory {
    vendor
    baseDns
  }
  search(scope: ONE, first: 20) {
    nodes {
      __typename
      dn
    }
  }`,
);
