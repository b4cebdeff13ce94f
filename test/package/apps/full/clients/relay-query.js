// Prints the named query as the Relay compiler generated it.
const { default: query } = await import(`./src/__generated__/${process.argv[2]}.graphql.js`);
console.log(JSON.stringify(query));
