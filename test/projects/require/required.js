module.exports = require("oncely");
