STAGES = prepare featurize lm init train cluster tune decode score
include ../recipe.mk
